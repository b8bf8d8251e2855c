// Unpack a record's samples (see packing.py), and calculate RMS values, phasors and harmonics from them.
// Times here are on the record's own axis.

const MISSING = -32768;
const LONGEST_STEP_CYCLES = 0.3; // samples that are further apart than this do not describe a waveform

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes.buffer;
}

// Return the number of sorted values that are at most `limit`.
function countUpTo(sorted, limit) {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

// The points of one record. A point is a single sample, or a block of samples in a long record.
class Samples {
  constructor(record) {
    const packed = record.samples;
    const edges = packed.edges_s;
    this.packed = packed;
    this.count = packed.count;
    this.counts = new Int16Array(bytesOf(packed.counts));
    this.cycle_s = record.frequency_hz > 0 ? 1 / record.frequency_hz : NaN;
    // Point i lasts from edges_s[i] to edges_s[i + 1].
    this.edges_s = Array.isArray(edges)
      ? Float64Array.from({ length: this.count + 1 }, (_, i) => edges[0] + i * edges[1])
      : new Float64Array(bytesOf(edges));
    const toMiddle = (1 - 1 / packed.block_samples) / 2;
    this.times_s = this.edges_s
      .slice(0, -1)
      .map((start_s, i) => start_s + (this.isBlock(i) ? toMiddle * this.width_s(i) : 0));
    this.first_s = this.edges_s[0];
    this.last_s = this.times_s[this.count - 1];
    this.unpacked = [];
  }

  isBlock(point) {
    return point < this.packed.detail[0] || point >= this.packed.detail[1];
  }

  width_s(point) {
    return this.edges_s[point + 1] - this.edges_s[point];
  }

  // Return the point nearest to a time, or -1 if the time is outside the record.
  nearest(time_s) {
    if (time_s < this.first_s - this.width_s(0) / 2 || time_s > this.edges_s[this.count]) return -1;
    const after = clamp(countUpTo(this.times_s, time_s), 0, this.count - 1);
    const before = Math.max(after - 1, 0);
    return time_s - this.times_s[before] < this.times_s[after] - time_s ? before : after;
  }

  // Return a trace's mean, lowest value, highest value and standard deviation at each point.
  trace(number) {
    if (this.unpacked[number]) return this.unpacked[number];
    const [first, stop] = this.packed.detail;
    const blocks = this.count - (stop - first);
    const step = this.packed.steps[number];
    const offset = this.packed.offsets[number];
    const read = (at, length, zero) => {
      const start = number * (this.count + 3 * blocks) + at;
      const values = new Float32Array(length);
      for (let i = 0; i < length; i++) {
        const count = this.counts[start + i];
        values[i] = count === MISSING ? NaN : count * step + zero;
      }
      return values;
    };
    const mean = read(0, this.count, offset);
    const withBlocks = (ofSamples, part, zero) => {
      if (!blocks) return ofSamples;
      const values = ofSamples.slice();
      const ofBlocks = read(this.count + part * blocks, blocks, zero);
      values.set(ofBlocks.subarray(0, first));
      values.set(ofBlocks.subarray(first), stop);
      return values;
    };
    const deviation = withBlocks(new Float32Array(this.count), 2, 0);
    return (this.unpacked[number] = {
      mean,
      low: withBlocks(mean, 0, offset),
      high: withBlocks(mean, 1, offset),
      deviation,
    });
  }

  // Return a trace's true RMS value over the cycle that ends with each point, or over the block if that is longer.
  rms(number) {
    const trace = this.trace(number);
    if (trace.rms) return trace.rms;
    const edges_s = this.edges_s;
    const integral = new Float64Array(this.count + 1);
    const slack_s = 1e-6 * this.cycle_s;
    const squares = (i) => trace.mean[i] ** 2 + trace.deviation[i] ** 2;
    trace.rms = new Float32Array(this.count).fill(NaN);
    for (let i = 0, oldest = 0, known = 0; i < this.count; i++) {
      const width_s = this.width_s(i);
      if (Number.isNaN(trace.mean[i]) || (!this.isBlock(i) && width_s > LONGEST_STEP_CYCLES * this.cycle_s)) {
        oldest = known = i + 1;
        continue;
      }
      integral[i + 1] = integral[i] + squares(i) * width_s;
      const window_s = Math.max(this.cycle_s, width_s);
      const start_s = edges_s[i + 1] - window_s;
      if (!(start_s >= edges_s[known] - slack_s)) continue;
      while (oldest < i && edges_s[oldest + 1] <= start_s) oldest++;
      const inWindow = integral[i + 1] - integral[oldest] - squares(oldest) * (start_s - edges_s[oldest]);
      trace.rms[i] = Math.sqrt(Math.max(inWindow, 0) / window_s);
    }
    return trace.rms;
  }

  // Return a trace's points in the cycle that ends at `time_s`, for `fitHarmonics`, or null if that cycle is incomplete.
  cycle(number, time_s, skew_s) {
    const last = this.nearest(time_s);
    if (last < 0 || !(this.cycle_s > 0)) return null;
    const start_s = this.edges_s[last + 1] - this.cycle_s + this.width_s(last) / 2;
    if (start_s < this.first_s) return null;
    const values = this.trace(number).mean;
    const omega = (2 * Math.PI) / this.cycle_s;
    const samples = [];
    for (let i = countUpTo(this.edges_s, start_s) - 1; i <= last; i++) {
      const width_s = this.width_s(i);
      if (Number.isNaN(values[i]) || width_s > LONGEST_STEP_CYCLES * this.cycle_s) return null;
      // Averaging over a block shrinks the fundamental by this factor.
      const gain = this.isBlock(i) ? Math.sin((omega * width_s) / 2) / ((omega * width_s) / 2) : 1;
      samples.push({ value: values[i], angle: omega * (this.times_s[i] + skew_s - time_s), weight: width_s, gain });
    }
    return samples;
  }

  // Return the RMS phasor of the fundamental in the cycle that ends at `time_s`, or null if that cycle is incomplete.
  phasor(number, time_s, skew_s) {
    const samples = this.cycle(number, time_s, skew_s);
    return (samples && fitHarmonics(samples, 1)?.[1]) ?? null;
  }

  // Return the DC value and the harmonics of that cycle, up to `highest` or as far as the samples allow.
  // Return null if the cycle is incomplete, or holds blocks, whose averaging distorts harmonics.
  harmonics(number, time_s, highest) {
    const samples = this.cycle(number, time_s, 0);
    if (!samples || samples.some((sample) => sample.gain !== 1)) return null;
    const widest_s = samples.reduce((widest, sample) => Math.max(widest, sample.weight), 0);
    return fitHarmonics(samples, Math.min(highest, Math.floor((this.cycle_s / widest_s - 1) / 2 + 1e-6)));
  }

  // Return the line to draw from `start_s` to `end_s`. Where points crowd, each pixel keeps its extremes.
  line(low, high, start_s, end_s, pixels) {
    const first = Math.max(countUpTo(this.times_s, start_s) - 1, 0);
    const stop = Math.min(countUpTo(this.times_s, end_s) + 1, this.count);
    const pixel_s = (end_s - start_s) / pixels;
    const times_s = [];
    const values = [];
    for (let i = first; i < stop;) {
      const until_s = this.times_s[i] + pixel_s;
      const opening = i;
      let lowest = i;
      let highest = i;
      for (i++; i < stop && this.times_s[i] < until_s; i++) {
        if (low[i] < low[lowest] || Number.isNaN(low[lowest])) lowest = i;
        if (high[i] > high[highest] || Number.isNaN(high[highest])) highest = i;
      }
      const extremes = [
        [lowest, low[lowest]],
        [highest, high[highest]],
      ];
      const isFalling = lowest === highest ? low[opening] < low[opening - 1] : lowest > highest;
      if (low[lowest] === high[highest]) extremes.pop();
      else if (isFalling) extremes.reverse();
      for (const [point, value] of extremes) {
        times_s.push(this.times_s[point]);
        values.push(value);
      }
    }
    return { times_s, values };
  }
}
