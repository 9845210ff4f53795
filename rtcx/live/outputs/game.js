// The game's rules and texts. rtcx sends snapshots of the run (see game.py), and game.html draws the picture.
// The rules use the run's clock, in seconds of signal. `now()` is for animations and for noticing silence.
"use strict";
const STARS_A_ROUND = 10, STAR_S = 6, REST_S = [7, 11], RESULT_S = 2.5, MAX_STARS_LISTED = 30;
// Imagery continues after a star has gone, so a detection this soon after one is not a false start.
const GRACE_S = 2;
// Some programs mark one trial twice, by name and then by code.
const SAME_TRIAL_S = 4;
const SILENT_S = 4, RETRY_MS = 400;
const RECONNECTS = "This page reconnects when you start it again.";
const ENDINGS = {
  "stopped": ["rtcx has stopped", RECONNECTS],
  "failed": ["rtcx stopped with an error", `Its terminal says why. ${RECONNECTS}`],
  "lost": ["Lost contact with rtcx", `It may have crashed or frozen: see its terminal. ${RECONNECTS}`],
};
const WAITS = {
  "connecting": ["Looking for rtcx", "Start it with: rtcx run --game"],
  "waiting": ["Waiting for the EEG", "Start the amplifier’s stream."],
  "found, no data": ["Waiting for the EEG", "Its stream is there, but sends nothing yet."],
  "compiling": ["Getting ready", "The first start takes a little longer."],
  "warming up": ["Getting ready", "Sit still and relax. Stars are not scored yet."],
  "bad signal": ["Paused: the signal is poor", "Sit still, and check the electrodes. No star is lost."],
  "disarmed": ["Paused: the switch is disarmed", "Arm it in rtcx to go on. No star is lost."],
  "held": ["Paused: the session is held", "Continue it in rtcx to go on. No star is lost."],
  "late": ["Paused: rtcx is catching up", "Its detections are too old to use. No star is lost."],
};

const now = () => performance.now() / 1000;
const clamp = x => Math.min(1, Math.max(0, x));
const counted = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
const byId = id => document.getElementById(id);
const newRound = () => ({stars: [], lifts: [], playedS: 0, isOver: false});

// `game` is kept in the tab's storage, so that it survives a reload.
let game = {run: null, clock: 0, lastCueAt: null, isPaused: false, lastRound: "", round: newRound(), ...stored()};
let run = {state: "connecting", caveats: []}, heardAt = now();
let playingSince = Infinity, nextStarAt = Infinity, liftedAt = -Infinity;

function stored() {
  try {
    return JSON.parse(sessionStorage.getItem("game"));
  } catch {
    return null;  // The browser's settings forbid storage, so a reload starts a new round.
  }
}

// The score. It is recomputed from the times, because a cue may arrive after its detection.
const liftFor = star => star.isScored ? game.round.lifts.find(at => at >= star.at && at < star.until) : undefined;
const isCaught = star => liftFor(star) !== undefined;
const isOpen = star => game.clock < star.until && !isCaught(star);
const isFalseStart = at => !game.round.stars.some(star => at >= star.at && at < star.until + GRACE_S);
const lastStar = () => game.round.stars.at(-1);

function score() {
  const {stars, lifts, playedS} = game.round, scored = stars.filter(star => star.isScored && !isOpen(star));
  // The chance level is what the same number of lifts would catch if they were unrelated to the stars.
  const liftsPerS = playedS && lifts.length / playedS;
  return {
    caught: scored.filter(isCaught).length,
    total: scored.length,
    unscored: stars.filter(star => !star.isScored).length,
    falseStarts: lifts.filter(isFalseStart).length,
    byChance: scored.reduce((sum, star) => sum + clamp((star.until - star.at) * liftsPerS), 0),
  };
}

// The rules.
const state = () => run.state === "running" && now() - heardAt > SILENT_S ? "lost" : run.state;
const isPlaying = () => state() === "running" && !(document.hidden || game.isPaused || game.round.isOver);

function withdrawStar() {
  if (lastStar() && isOpen(lastStar())) lastStar().isScored = false;
}

function interrupt() {
  withdrawStar();
  playingSince = nextStarAt = Infinity;
}

function addStar(at, words) {
  const last = lastStar();
  if (last?.words === words && at - last.at < SAME_TRIAL_S) game.round.stars.pop();
  else if (last) last.until = Math.min(last.until, at);
  game.round.stars.push({at, until: at + STAR_S, words, isScored: at >= playingSince});
}

function startRound() {
  if (hasResult()) game.lastRound = `Last round: ${tally()}`;
  game.round = newRound();
  game.isPaused = false;
}

function takeSnapshot(snapshot) {
  const hasMissedSome = snapshot.since > game.clock || now() - heardAt > SILENT_S;
  [run, heardAt] = [snapshot, now()];
  if (run.run !== game.run) {
    interrupt();
    startRound();
    Object.assign(game, {run: run.run, clock: 0, lastCueAt: null});
  }
  if (hasMissedSome || !isPlaying()) interrupt();
  if (run.clock === null) return;
  if (playingSince < Infinity) game.round.playedS += Math.max(run.clock - game.clock, 0);
  else if (isPlaying()) playingSince = run.clock;
  game.clock = run.clock;
  if (game.round.isOver) return;
  for (const {at, words} of run.cues) {
    if (game.lastCueAt !== null && at <= game.lastCueAt) continue;
    // The first cue replaces a star that the page chose.
    if (game.lastCueAt === null) withdrawStar();
    game.lastCueAt = at;
    addStar(at, words);
  }
  for (const at of run.detections) {
    if (at <= playingSince || game.round.lifts.includes(at)) continue;
    game.round.lifts.push(at);
    liftedAt = now();
  }
  if (isPlaying() && !run.followsCues) leadRound();
}

// Without cues, the page chooses when the stars come, and ends the round after ten.
function leadRound() {
  const [least, most] = REST_S;
  if (lastStar() && isOpen(lastStar())) return;
  if (score().total >= STARS_A_ROUND) game.round.isOver = true;
  else if (nextStarAt === Infinity) nextStarAt = game.clock + least + Math.random() * (most - least);
  else if (game.clock >= nextStarAt) {
    addStar(game.clock, "Imagine moving");
    nextStarAt = Infinity;
  }
}

function pauseOrGoOn() {
  if (byId("button").hidden) return;
  if (game.round.isOver) startRound();
  else game.isPaused = !game.isPaused;
  tick();
}

function tick() {
  if (!isPlaying()) interrupt();
  writeText();
}

// The texts.
const hasResult = () => score().total + score().falseStarts > 0;

function tally() {
  const {caught, total, falseStarts, byChance, unscored} = score();
  const parts = [`${caught} of ${total} caught`, `${byChance.toFixed(1)} expected by chance`, counted(falseStarts, "false start")];
  if (unscored) parts.push(`${unscored} not scored`);
  return parts.map(part => part.replaceAll(" ", "\u00a0")).join(" · ");
}

function resultText() {
  const {caught, total, falseStarts, byChance} = score();
  return `You caught ${caught} of ${counted(total, "star")}, with ${counted(falseStarts, "false start")}. ` +
    `By chance, as many lifts would catch ${byChance.toFixed(1)}.`;
}

function promptText() {
  if (state() in ENDINGS) return ENDINGS[state()];
  if (game.round.isOver) return ["The round is over", "Rest for as long as you like."];
  if (game.isPaused) return ["Paused", "No star is lost."];
  if (state() !== "running") return WAITS[state()] ?? [`Paused: ${state()}`, "The game goes on when the signal is back."];
  const star = lastStar(), lift = game.round.lifts.at(-1);
  if (star && isOpen(star)) {
    return [`Now! ${star.words}`, star.isScored ? "Keep it up until the balloon lifts." : "This star is not scored."];
  }
  if (game.clock - lift < RESULT_S && isFalseStart(lift)) return ["False start", "The balloon lifted with no star there."];
  if (star && game.clock - liftFor(star) < RESULT_S) return ["Caught!", `In ${(liftFor(star) - star.at).toFixed(1)} s`];
  if (star?.isScored && !isCaught(star) && game.clock - star.until < RESULT_S) {
    return ["That one got away", "Another will come."];
  }
  return ["Rest", run.followsCues ? "A star comes at each cue that rtcx recognises." : "Keep still until a star comes."];
}

function write(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function writeText() {
  const [title, detail] = promptText(), hasEnded = state() in ENDINGS;
  write("prompt", title);
  write("detail", detail);
  write("result", hasResult() && (hasEnded || game.isPaused || game.round.isOver) ? resultText() : "");
  const signs = game.round.stars.filter(star => !(star.isScored && isOpen(star)))
    .map(star => isCaught(star) ? "★" : star.isScored ? "☆" : "–").slice(-MAX_STARS_LISTED);
  write("stars", signs.join("") + "·".repeat(run.followsCues ? 0 : Math.max(STARS_A_ROUND - score().total, 0)));
  write("tally", tally());
  write("last-round", game.lastRound);
  const action = game.round.isOver ? "Next round" : game.isPaused ? "Go on" : "Pause";
  write("button", run.pauseKey ? `${action} (${run.pauseKey})` : action);
  byId("button").hidden = hasEnded || state() === "connecting";
  if (byId("caveats").textContent !== run.caveats.join("")) {
    const boxes = run.caveats.map(text => Object.assign(document.createElement("div"), {textContent: text}));
    byId("caveats").replaceChildren(...boxes);
  }
}

// The connection.
function connect() {
  const socket = new WebSocket(`ws://${location.host}/status`);
  socket.onmessage = event => {
    takeSnapshot(JSON.parse(event.data));
    writeText();
  };
  socket.onclose = () => {
    if (!(run.state in ENDINGS || run.state === "connecting")) run.state = "lost";
    run.control = null;
    tick();
    setTimeout(awaitServer, RETRY_MS);
  };
}

// Wait for the server with fetch, because browsers delay a new WebSocket more after each failure.
function awaitServer() {
  fetch("/").then(connect, () => setTimeout(awaitServer, RETRY_MS));
}

addEventListener("keydown", event => {
  const key = event.key === " " ? "space" : event.key.toLowerCase();
  if (key !== run.pauseKey || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  pauseOrGoOn();
});
byId("button").onclick = event => {
  // If the button kept the focus, a key that rtcx presses at a detection would activate it.
  event.target.blur();
  pauseOrGoOn();
};
document.addEventListener("visibilitychange", tick);
addEventListener("pagehide", () => sessionStorage.setItem("game", JSON.stringify(game)));
connect();
tick();
setInterval(tick, 250);
