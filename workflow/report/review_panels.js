// Draw a candidate's panels from the images of report/panels.py.

const MISSING = -128, PLANE_DMS = 41;
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const LEFT = 50, RIGHT = 8, TOP = 18, BOTTOM = 32; // margins in pixels

// Rows of values in sigma, each with its frequency and its weight in a sum.
function decode(image, mhz) {
  const bytes = Int8Array.from(atob(image.data), (letter) => letter.charCodeAt(0));
  const length = bytes.length / mhz.length;
  return mhz.map((freq, i) => ({
    freq,
    weight: bytes[i * length],
    values: Array.from(bytes.subarray(i * length + 1, (i + 1) * length),
      (stored) => (stored === MISSING ? NaN : stored * image.step)),
  }));
}

// The rows in the candidate's band, or else the nearest one.
function inBand(rows, [low, high]) {
  const outside = (row) => Math.max(low - row.freq, row.freq - high, 0);
  const least = Math.min(...rows.map(outside));
  return rows.filter((row) => outside(row) === least);
}

// The S/N against time, with each row moved by its lag, and smoothed over `reach` columns.
function series(rows, lags, reach) {
  return rows[0].values.map((_, column) => {
    let total = 0, variance = 0;
    rows.forEach((row, i) => {
      for (let step = -reach; step <= reach; step++) {
        const value = row.values[column + step + Math.round(lags[i] ?? 0)];
        const weight = row.weight * (step ? 0.5 : 1);
        if (Number.isFinite(value)) {
          total += weight * value;
          variance += weight * weight;
        }
      }
    });
    return total / Math.sqrt(variance);
  });
}

function colour(share) {
  if (Number.isNaN(share)) return [200, 200, 200];
  const place = Math.min(Math.max(share, 0), 0.9999) * (VIRIDIS.length - 1), i = Math.floor(place);
  return VIRIDIS[i].map((low, k) => low + (place - i) * (VIRIDIS[i + 1][k] - low));
}

const peak = (values, least) => values.reduce((most, v) => (v > most ? v : most), least);

// An image of `grid` with its first row at the bottom, under a curve if there is one.
function panel({ title, width, height, grid, labels, unit, columnMs, curve, top, lit }) {
  const canvas = document.createElement("canvas"), scale = window.devicePixelRatio || 1;
  Object.assign(canvas, { width: width * scale, height: height * scale, title });
  canvas.style.width = width + "px";
  const pen = canvas.getContext("2d"), columns = grid[0].length, span = width - LEFT - RIGHT;
  pen.scale(scale, scale);
  const upper = TOP + (curve ? 0.28 * height : 0), lower = height - BOTTOM;
  const pixels = new ImageData(columns, grid.length), most = peak(grid.flat(), 3);
  grid.forEach((row, y) => row.forEach((value, x) => pixels.data.set(
    [...colour((value + 2) / (most + 2)), 255], 4 * ((grid.length - 1 - y) * columns + x))));
  const small = Object.assign(document.createElement("canvas"), { width: columns, height: grid.length });
  small.getContext("2d").putImageData(pixels, 0, 0);
  pen.imageSmoothingEnabled = false;
  pen.drawImage(small, LEFT, upper, span, lower - upper);
  const rowY = (row) => lower - (row / grid.length) * (lower - upper);
  if (lit) {
    pen.fillStyle = "#d55e00";
    pen.fillRect(LEFT - 4, rowY(lit[1] + 1), 4, rowY(lit[0]) - rowY(lit[1] + 1));
  }
  Object.assign(pen, { fillStyle: "#222", font: "11px sans-serif", textBaseline: "middle" });
  const write = (text, x, y, align) => Object.assign(pen, { textAlign: align }).fillText(text, x, y);
  for (const row of new Set([0, 0.5, 1].map((share) => Math.round(share * (grid.length - 1))))) {
    write(labels[row], LEFT - 6, Math.min(Math.max(rowY(row + 0.5), upper + 5), lower - 5), "right");
  }
  write(unit, LEFT - 6, lower + 22, "right");
  const tick = Number((0.35 * columns * columnMs).toPrecision(1));
  for (const ms of [-tick, 0, tick]) {
    const x = LEFT + span * (0.5 + ms / (columns * columnMs));
    pen.fillRect(x - 0.5, lower, 1, 3);
    write(ms, x, lower + 10, "center");
  }
  write("time (ms)", LEFT + span / 2, lower + 22, "center");
  if (curve) {
    const y = (snr) => upper - 2 - ((snr + 3) / (top + 3)) * (upper - TOP - 6);
    write(0, LEFT - 6, y(0), "right");
    write("S/N " + top.toFixed(0), LEFT - 2, y(top), "right");
    pen.beginPath();
    curve.forEach((snr, x) => pen[Number.isFinite(curve[x - 1]) ? "lineTo" : "moveTo"](
      LEFT + (span * (x + 0.5)) / columns, y(Math.max(snr, -3))));
    pen.stroke();
  }
  pen.font = "bold 12px sans-serif";
  write(title, LEFT + span / 2, 8, "center");
  return canvas;
}

function waterfall(rows, band, options) {
  const own = inBand(rows, band);
  return panel({
    grid: rows.map((row) => row.values),
    labels: rows.map((row) => row.freq.toFixed(0)),
    unit: "MHz",
    lit: [rows.indexOf(own[0]), rows.indexOf(own.at(-1))],
    ...options,
  });
}

// The waterfall of all stations, and the plane of DM and time that it gives.
function arrayPanels(candidate, dispersionConstant) {
  const image = candidate.panels.sum, rows = decode(image, image.mhz), own = inBand(rows, candidate.band);
  const reach = Number(candidate.widthMs > 1.5 * image.columnMs), curve = series(own, [], reach);
  const size = { width: 470, height: 290, columnMs: image.columnMs };
  const delays = own.map((row) => (1e3 * dispersionConstant) / row.freq ** 2 / image.columnMs);
  const middle = (delays[0] + delays.at(-1)) / 2, sweep = delays[0] - delays.at(-1);
  const most = sweep ? curve.length / 2 / sweep : 1; // the DM that sweeps across half the panel
  const offsets = Array.from({ length: PLANE_DMS }, (_, i) => most * ((2 * i) / (PLANE_DMS - 1) - 1));
  return [
    waterfall(rows, candidate.band, { title: "All stations", curve, top: peak(curve, 5), ...size }),
    panel({
      title: "S/N against DM and time",
      grid: offsets.map((dm) => series(own, delays.map((delay) => dm * (delay - middle)), reach)),
      labels: offsets.map((dm) => (candidate.dm + dm).toFixed(most < 30 ? 1 : 0)),
      unit: "DM",
      ...size,
    }),
  ].slice(0, rows.length > 1 ? 2 : 1); // one channel has no DM
}

// Each station's waterfall. Their curves share one scale.
function stationPanels({ panels, band, stationSnr }) {
  const all = panels.stations.map((image) => decode(image, panels.axis.mhz));
  const curves = all.map((rows) => series(inBand(rows, band), [], 0)), top = peak(curves.flat(), 5);
  return panels.stations.map(({ name, columnMs }, i) => waterfall(all[i], band, {
    title: name + ": " + (name in stationSnr ? "S/N " + stationSnr[name].toFixed(1) : "no data there"),
    width: 232, height: 190, curve: curves[i], top, columnMs,
  }));
}
