// Keeping the answer in step with the question.

import { Activity, pause } from "./activity.js";
import { modelRoute, send } from "./api.js";
import { showChart } from "./chart.js";
import { showCurl } from "./curl.js";
import { fetchCurve, viewFor } from "./curve.js";
import { byId } from "./dom.js";
import { currentQuestion, resetQuestion, watchQuestion } from "./question.js";
import { showSummary } from "./summary.js";

const activity = new Activity(byId("answer-activity"));
let model = null;
let view = null;

/** "stale" dims an answer to an earlier question, and "none" hides it. */
const setState = (state) => (byId("results").dataset.answer = state);

async function answerQuestion(run, question) {
  const answer = await send(run, "POST", modelRoute(model.name, "predict"), question);
  // What may be claimed depends on the model, which someone may have replaced.
  if (answer.version !== model.version) model = await send(run, "GET", modelRoute(model.name));
  view = await viewFor(run, model, question, answer, view);
  setState("current");
  showSummary(model, question, answer);
  showChart(model, question, answer, view);
  if (view.points || answer.certificate.encloses === "unproven") return;
  run.say("Bounding p-values…");
  view.points = await fetchCurve(run, model, question, answer, view.range);
  showChart(model, question, answer, view);
}

function ask(delay) {
  const state = () => byId("results").dataset.answer;
  const question = currentQuestion();
  if (state() === "current") setState("stale");
  const work = async (run) => {
    showCurl(model, question);
    await pause(run, delay);
    await answerQuestion(run, question);
  };
  // The set stays if only its curve fails.
  activity.run("Proving the set…", work, () => state() === "stale" && setState("none"));
}

export const stopAnswering = () => activity.stop();

export function answerFor(description) {
  [model, view] = [description, null];
  setState("none");
  resetQuestion(model);
  ask(0);
}

watchQuestion(ask);
