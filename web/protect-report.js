// What a run's Protect node shows. The nodes that it places have no box, so their reports and errors come here.

const HOW = {
  kept: "marked already",
  strengthened: "weakly marked, so Seal painted more",
  painted: "painted by Seal, since no mark was read in it",
  checked: "only checked",
};
const FROM_NOISE = "marked in its noise";
const PICTURE_FILE = /\.(png|jpe?g|webp|avif|gif|tiff?|bmp|jxl|heic|exr|mp4|webm|mkv|mov|avi)$/i;

export const isPlaced = (id) => String(id).startsWith("anchormark-");

// Return whether a node has saved pictures that the plan does not know of.
export function savesUnforeseen(plan, id, output) {
  const files = Object.values(output ?? {}).flat();
  const saves = files.some((file) => file?.type === "output" && PICTURE_FILE.test(file.filename));
  return saves && !plan?.outputs.some(({ node }) => node === id);
}

export const describeUnforeseen = (id) =>
  `Node ${id} has saved a file that was NOT sealed. Use Seal files on it before you publish it, and put Seal before that node.`;

function describeActions(results, plan) {
  const marksNoise = plan.passes.some(({ by }) => by.length);
  const counts = new Map();
  for (const { action } of results) counts.set(action, (counts.get(action) ?? 0) + 1);
  const phrases = Array.from(counts, ([action, count]) => {
    const how = action === "kept" && marksNoise ? FROM_NOISE : HOW[action];
    return results.length > 1 ? `${count} × ${how}` : how;
  });
  return `${phrases.join("; ")}.`;
}

function describeOutput({ by, text }, run) {
  if (!by.length) return text;
  const working = by.find((seal) => run.starts[seal]);
  if (working) return `sealing. ${run.texts[working]}`;
  const results = by.flatMap((seal) => run.results[seal] ?? []);
  if (results.length) return describeActions(results, run.plan);
  return run.ended ? "not made in this run." : "will be sealed.";
}

function findHeadline(run) {
  const { plan } = run;
  if (run.unforeseen.length) return ["A file was saved unsealed.", "warning"];
  if (run.failure) return ["The run has stopped.", "warning"];
  if (run.cancelled) return ["Cancelled. Nothing was saved without its Seal.", "cancelled"];
  if (!run.ended) return ["Running…", "plain"];
  const isWhole = plan.outputs.length && plan.outputs.every(({ by }) => by.length);
  const isThin = plan.outputs.some(({ by }) => by.some((seal) => run.tones[seal] === "likeness"));
  const isFinished = plan.finishing.every(({ is_done }) => is_done);
  return [plan.summary, isWhole && isFinished && !isThin ? "found" : "likeness"];
}

const nameNode = ({ title, node }) => `${title} (node ${node})`;

export function listOutputs(run) {
  const { outputs, finishing } = run.plan;
  const sealing = outputs.map((output) => `${nameNode(output)}: ${describeOutput(output, run)}`);
  return [...sealing, ...finishing.map((saver) => `${nameNode(saver)}: ${saver.text}`)];
}

function describeFailure({ failure, plan }) {
  const output = isPlaced(failure.node) && plan.outputs.find(({ by }) => by.includes(failure.node));
  if (!output) return failure.text;
  return `${nameNode(output)} saved nothing. ${failure.text} To save it unsealed, put ${output.node} into 'leave_alone'.`;
}

// Return the text for the box, and its tone.
export function reportProtection(run) {
  const [headline, tone] = findHeadline(run);
  const lines = [headline, ...run.unforeseen.map(describeUnforeseen)];
  if (run.failure) lines.push(describeFailure(run));
  lines.push(...listOutputs(run));
  const unmarkedPasses = run.plan.passes.filter(({ by }) => !by.length);
  lines.push(...unmarkedPasses.map((pass) => `${nameNode(pass)}: ${pass.text}`), ...run.plan.remarks);
  for (const output of run.plan.outputs) {
    const reports = output.by.filter((seal) => isPlaced(seal) && run.results[seal]).map((seal) => run.texts[seal]);
    if (reports.length) lines.push("", `Seal's report for ${nameNode(output)}:`, ...reports);
  }
  return [lines.join("\n"), tone];
}
