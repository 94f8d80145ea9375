// One set-up's data for the time span that the plots show. Older data is discarded.

/** @import {SetupStep} from "./api.js" */
/** @typedef {{time: number, value: number}} Point A value of NaN is a gap. */
/** @typedef {{rates: Point[], signals: {time: number, isDrop: boolean}[], latest: number[]}} Track */

export const STEP_S = 0.05;
export const SHOWN_S = 20;
/** The plots are drawn this much wider than they are shown, and slide. */
export const SLACK_S = 2;
/** A rate is the mean of this many steps, and there is one for every second step. */
const SMOOTHING = 10;

/** @param {{time: number}[]} points @param {number} time */
function forgetBefore(points, time) {
  const first = points.findIndex((point) => point.time >= time);
  points.splice(0, first < 0 ? points.length : first);
}

export class History {
  /** @type {Map<number, Track>} By the flow's number. */
  flows = new Map();
  /** @type {Point[]} Each different share of each step. */
  shares = [];
  /** @type {Point[][]} For each link. */
  delays = [];
  /** @type {Point[]} */
  fairness = [];

  /** @param {number} number @param {SetupStep} step */
  add(number, step) {
    const time = number * STEP_S;
    const shares = new Set();
    for (const [flow, rate, share, marks, drops] of step.flows) {
      const track = this.flows.get(flow) ?? { rates: [], signals: [], latest: [] };
      this.flows.set(flow, track);
      const last = track.rates.at(-1);
      if (last && time - last.time > 3 * STEP_S && !Number.isNaN(last.value)) {
        track.rates.push({ time, value: NaN });
        track.latest = [];
      }
      if (track.latest.push(rate) > SMOOTHING) track.latest.shift();
      if (number % 2 === 0) track.rates.push({ time, value: track.latest.reduce((a, b) => a + b) / track.latest.length });
      if (marks + drops > 0) track.signals.push({ time, isDrop: drops > 0 });
      if (share > 0) shares.add(Number(share.toPrecision(3)));
    }
    for (const value of shares) this.shares.push({ time, value });
    step.links.forEach((link, index) => (this.delays[index] ??= []).push({ time, value: link.queue_delay_ms ?? NaN }));
    const isAlone = step.flows.length < 2 && !Number.isNaN(this.fairness.at(-1)?.value ?? NaN);
    if (step.fairness !== null || isAlone) this.fairness.push({ time, value: step.fairness ?? NaN });
  }

  /** @param {number} now */
  forget(now) {
    const time = now - SHOWN_S - SLACK_S - 1;
    for (const [flow, track] of this.flows) {
      for (const points of [track.rates, track.signals]) forgetBefore(points, time);
      if (track.rates.length + track.signals.length === 0) this.flows.delete(flow);
    }
    for (const points of [this.shares, this.fairness, ...this.delays]) forgetBefore(points, time);
  }
}
