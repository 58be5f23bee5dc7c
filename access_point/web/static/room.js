// The emulator's room from above. The access point passes this description on without reading it.
import { prepare, shortened } from "./canvas.js";

const sceneTime = (stage, time) => Math.max(time - stage.start_time, 0) % stage.duration_s;
const stepAt = (stage, time) => Math.min(Math.floor(sceneTime(stage, time) / stage.step_s), stage.coherence.length - 1);

export function truthAt(stage, time) {
  const row = stage.coherence[stepAt(stage, time)];
  return new Map(stage.microphones.map((microphone, i) => [microphone.name, row[i]]));
}

export function drawRoom(canvas, stage, now, values, selected, colours) {
  const { pen, width, height, colour } = prepare(canvas);
  const [wide, deep] = stage.size_m;
  const scale = Math.min((width - 8) / wide, (height - 28) / deep);
  const place = ([x, y]) => [(width - wide * scale) / 2 + x * scale, 2 + (deep - y) * scale];
  const circle = (at, radius, how, style) => {
    pen.beginPath();
    pen.arc(...at, radius, 0, 2 * Math.PI);
    pen[`${how}Style`] = colour(style);
    pen[how]();
  };
  const label = (text, [x, y], style) => {
    const half = pen.measureText(text).width / 2 + 3;
    const [from, to] = [place([0, 0])[0] + half, place([wide, 0])[0] - half];
    pen.fillStyle = colour(style);
    pen.fillText(text, Math.min(Math.max(x, from), to), y);
  };
  pen.fillStyle = colour("--page");
  pen.strokeStyle = colour("--rest");
  pen.rect(...place([0, deep]), wide * scale, deep * scale);
  pen.fill();
  pen.stroke();
  pen.textAlign = "center";
  pen.fillStyle = colour("--soft");
  pen.fillText("disc: estimate · ring: truth", width / 2, height - 8);

  const truth = truthAt(stage, now);
  const crowded = stage.microphones.length > 16;
  const radius = (value) => 2 + (crowded ? 12 : 20) * Math.sqrt(Math.min(Math.max(value, 0), 1));
  for (const { name, position_m } of stage.microphones) {
    const at = place(position_m);
    if (values.has(name)) circle(at, radius(values.get(name)), "fill", colours.get(name) ?? "--rest");
    circle(at, radius(truth.get(name)), "stroke", "--ink");
    if (crowded && !selected.includes(name)) continue;
    const away = (radius(Math.max(truth.get(name), values.get(name) ?? 0)) + 9) * (position_m[1] < 0.8 ? -1 : 1);
    label(shortened(name), [at[0], at[1] + away], selected.includes(name) ? "--ink" : "--soft");
  }
  for (const position of stage.noises) label("≋ noise", place(position), "--soft");

  const [time, step] = [sceneTime(stage, now), stepAt(stage, now)];
  for (const { path, speaks_s } of stage.talkers) {
    const speaking = speaks_s.some(([start, end]) => start <= time && time < end);
    pen.setLineDash([2, 4]);
    pen.strokeStyle = colour("--soft");
    pen.beginPath();
    path.slice(Math.max(step - 40, 0), step + 1).forEach((point) => pen.lineTo(...place(point)));
    pen.stroke();
    pen.setLineDash([]);
    const [x, y] = place(path[step]);
    pen.fillStyle = colour(speaking ? "--ink" : "--rest");
    pen.beginPath();
    for (const [dx, dy] of [[0, -8], [8, 0], [0, 8], [-8, 0]]) pen.lineTo(x + dx, y + dy);
    pen.fill();
    label("talker", [x, y + 17], speaking ? "--ink" : "--soft");
  }
}
