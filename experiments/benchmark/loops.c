/* Plain loops on n x n cells with zero flux: the limit for a stencil. First, Euler for allee.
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

/* One stage of the spiral: next = old + share * (now + dt * rates(now) - old). */
static inline void excite(const double *restrict u, const double *restrict v, const double *old_u,
                          const double *old_v, double *next_u, double *next_v, size_t at,
                          size_t left, size_t right, size_t down, size_t up, double weight,
                          double dt, double share) {
    double a = u[at], b = v[at], spread = weight * (u[left] + u[right] + u[down] + u[up] - 4 * a);
    double rate = spread + 50 * a * (1 - a) * (a - (b + 0.05) * 1.25);
    next_u[at] = old_u[at] + share * (a + dt * rate - old_u[at]);
    next_v[at] = old_v[at] + share * (b + dt * (a - b) - old_v[at]);
}

/* The three-stage method of Shu and Osher. Each of work_u and work_v holds two fields. */
void spiral(double *u, double *v, double *work_u, double *work_v, long n, long steps, double weight,
            double dt) {
    double *us[] = {u, work_u, work_u + n * n, u}, *vs[] = {v, work_v, work_v + n * n, v};
    const double shares[] = {1, 0.25, 2.0 / 3};
#pragma omp parallel
    for (long stage = 0; stage < 3 * steps; stage++) {
        double *a = us[stage % 3], *b = vs[stage % 3], share = shares[stage % 3];
        double *next_a = us[stage % 3 + 1], *next_b = vs[stage % 3 + 1];
#pragma omp for schedule(static)
        for (long j = 0; j < n; j++) {
            size_t row = j * n, down = j ? row - n : row, up = j < n - 1 ? row + n : row;
            excite(a, b, u, v, next_a, next_b, row, row, row + 1, down, up, weight, dt, share);
#pragma omp simd
            for (long i = 1; i < n - 1; i++)
                excite(a, b, u, v, next_a, next_b, row + i, row + i - 1, row + i + 1, down + i,
                       up + i, weight, dt, share);
            size_t last = row + n - 1;
            excite(a, b, u, v, next_a, next_b, last, last - 1, last, down + n - 1, up + n - 1,
                   weight, dt, share);
        }
    }
}
