/* Forward Euler for the allee model on n x n cells with zero flux: the limit for one stencil step.
   The constants are compiled in, and one pass updates both species. */
#include <stddef.h>

static inline void cell(const double *restrict u, const double *restrict v, double *restrict next_u,
                        double *restrict next_v, size_t at, size_t left, size_t right, size_t down,
                        size_t up, double weight, double dt) {
    double prey = u[at], predator = v[at], meals = prey * predator / (0.6 * predator + 1);
    double spread_u = weight * (u[left] + u[right] + u[down] + u[up] - 4 * prey);
    double spread_v = weight * (v[left] + v[right] + v[down] + v[up] - 4 * predator);
    double growth = prey * (1 - 0.3 * prey - 0.35 / (prey + 0.5));
    next_u[at] = prey + dt * (0.015 * spread_u + growth - 0.6 * meals);
    next_v[at] = predator + dt * (spread_v + 2 * meals - 0.3 * predator);
}

/* After an even number of steps the result is in u and v, and after an odd one in the others. */
void euler(double *u, double *v, double *next_u, double *next_v, long n, long steps, double weight,
           double dt) {
#pragma omp parallel firstprivate(u, v, next_u, next_v)
    for (long step = 0; step < steps; step++) {
#pragma omp for schedule(static)
        for (long j = 0; j < n; j++) {
            size_t row = j * n, down = j ? row - n : row, up = j < n - 1 ? row + n : row;
            cell(u, v, next_u, next_v, row, row, row + 1, down, up, weight, dt);
#pragma omp simd
            for (long i = 1; i < n - 1; i++)
                cell(u, v, next_u, next_v, row + i, row + i - 1, row + i + 1, down + i, up + i,
                     weight, dt);
            size_t last = row + n - 1;
            cell(u, v, next_u, next_v, last, last - 1, last, down + n - 1, up + n - 1, weight, dt);
        }
        double *swap = u;
        u = next_u, next_u = swap;
        swap = v;
        v = next_v, next_v = swap;
    }
}
