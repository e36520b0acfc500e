// The picture of the field. The colours are samples of viridis, by van der Walt and Smith (CC0).
const STOPS = [
  [68, 1, 84], [71, 24, 106], [71, 44, 123], [66, 64, 133], [58, 82, 139], [50, 98, 141],
  [44, 114, 142], [38, 129, 142], [32, 144, 140], [30, 159, 136], [40, 174, 127], [62, 188, 115],
  [94, 201, 97], [131, 211, 75], [173, 220, 48], [215, 226, 25], [253, 231, 36],
];
// Level 0 is outside the habitat.
const PALETTE = Uint8ClampedArray.from({ length: 1024 }, (_, index) => {
  const [level, channel] = [index >> 2, index & 3];
  if (!level || channel === 3) return level ? 255 : 0;
  const place = ((level - 1) / 254) * (STOPS.length - 1);
  const low = Math.min(Math.floor(place), STOPS.length - 2);
  return STOPS[low][channel] + (place - low) * (STOPS[low + 1][channel] - STOPS[low][channel]);
});
const COLOURS = new Uint32Array(PALETTE.buffer);

// The rows of `levels` go upwards.
function image(levels, width, height, shade) {
  const picture = new ImageData(width, height);
  const pixels = new Uint32Array(picture.data.buffer);
  for (let row = 0; row < height; row++) {
    const [from, to] = [row * width, (height - 1 - row) * width];
    for (let i = 0; i < width; i++) pixels[to + i] = COLOURS[levels[from + i]];
    if (shade?.length !== levels.length) continue;
    for (let i = 0; i < 4 * width; i++) if ((i & 3) < 3) picture.data[4 * to + i] *= shade[from + (i >> 2)] / 255;
  }
  return picture;
}

function resize(canvas, width, height) {
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  return canvas.getContext("2d");
}

function drawPlane(canvas, { shape: [height, width] }, data, shade) {
  resize(canvas, width, height).putImageData(image(new Uint8Array(data), width, height, shade), 0, 0);
}

// The profile above, and beneath it the past, which moves down.
function drawLine(canvas, { limits: [low, high] }, data, moved) {
  const [width, height, split] = [900, 675, 300];
  const context = resize(canvas, width, height);
  const shares = Array.from(new Float32Array(data), (value) => (value - low) / (high - low));
  const at = (x) => shares[Math.floor((x / width) * shares.length)];
  if (moved) context.drawImage(canvas, 0, split, width, height - split - 1, 0, split + 1, width, height - split - 1);
  context.putImageData(image(Uint8Array.from({ length: width }, (_, x) => 1.5 + 254 * clamp(at(x), 0, 1)), width, 1), 0, split);
  Object.assign(context, { fillStyle: "#fff", strokeStyle: "#0072b2", lineWidth: 3, lineJoin: "round" });
  context.fillRect(0, 0, width, split);
  context.beginPath();
  shares.forEach((share, i) => context.lineTo(((i + 0.5) * width) / shares.length, split - 16 - (split - 32) * share));
  context.stroke();
}

function colourBar() {
  const bar = html("canvas", { class: "rd-bar" });
  resize(bar, 255, 1).putImageData(image(Uint8Array.from({ length: 255 }, (_, i) => i + 1), 255, 1), 0, 0);
  return bar;
}
