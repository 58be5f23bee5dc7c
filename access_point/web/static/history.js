// Utility over the last minute, with a strip that shows who was selected.
import { prepare, shortened } from "./canvas.js";

const GAP_S = 1.5;

export function drawHistory(canvas, history, now, colours) {
  const { pen, width, height, colour } = prepare(canvas);
  const [left, right, top, bottom] = [34, width - 92, 8, height - 36];
  const lines = new Map();
  let [low, high] = [0, 0.1];
  for (const point of history) {
    point.nodes.forEach((name, i) => {
      if (!lines.has(name)) lines.set(name, []);
      lines.get(name).push([point.time, point.utility[i]]);
      [low, high] = [Math.min(low, point.utility[i]), Math.max(high, point.utility[i])];
    });
  }
  const step = 0.1 * Math.ceil((high - low) / 0.5);
  [low, high] = [Math.floor(low / step) * step, Math.ceil(high / step) * step];
  const x = (time) => right - ((now - time) / 60) * (right - left);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);

  pen.textAlign = "right";
  for (let value = low; value < high + step / 2; value += step) {
    pen.fillStyle = colour("--line");
    pen.fillRect(left, Math.round(y(value)), right - left, 1);
    pen.fillStyle = colour("--soft");
    pen.fillText((Math.abs(value) < 1e-9 ? 0 : value).toFixed(1), left - 6, y(value));
  }
  pen.textAlign = "center";
  for (const ago of [60, 40, 20, 0]) pen.fillText(ago ? `−${ago} s` : "now", x(now - ago), height - 8);
  pen.textAlign = "left";
  pen.fillText("selected", right + 8, bottom + 12);
  history.forEach((point, i) => {
    const until = Math.min(history[i + 1]?.time ?? now, point.time + GAP_S);
    pen.fillStyle = colour(colours.get(point.selected[0]) ?? "--rest");
    pen.fillRect(x(point.time), bottom + 8, x(until) - x(point.time) + 0.6, 8);
  });

  const labels = [];
  for (const [name, points] of [...lines].sort(([a], [b]) => colours.has(a) - colours.has(b))) {
    const leads = colours.has(name);
    pen.strokeStyle = colour(colours.get(name) ?? "--rest");
    pen.lineWidth = leads ? 2 : 1;
    pen.globalAlpha = leads || lines.size < 20 ? 1 : 0.4;
    pen.beginPath();
    points.forEach(([time, value], i) => {
      pen[i && time - points[i - 1][0] < GAP_S ? "lineTo" : "moveTo"](x(time), y(value));
    });
    pen.stroke();
    if (leads) labels.push({ name, at: y(points.at(-1)[1]) });
  }
  pen.globalAlpha = 1;
  let ceiling = bottom + 10;
  for (const { name, at } of labels.sort((a, b) => b.at - a.at)) {
    ceiling = Math.min(at, ceiling - 14);
    pen.fillStyle = colour(colours.get(name));
    pen.fillRect(right + 5, ceiling - 1.5, 7, 3);
    pen.fillStyle = colour("--ink");
    pen.fillText(shortened(name), right + 15, Math.max(ceiling, 6), 76);
  }
}
