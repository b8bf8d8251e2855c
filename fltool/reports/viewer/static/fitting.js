// Complex numbers, and the least-squares fit of a constant and harmonics to one cycle of samples.

const complex = (re, im) => ({ re, im });
const magnitude = (phasor) => (phasor ? Math.hypot(phasor.re, phasor.im) : NaN);
const angleOf = ({ re, im }) => Math.atan2(im, re);
const polar = (size, angle) => complex(size * Math.cos(angle), size * Math.sin(angle));
const plus = (a, b) => complex(a.re + b.re, a.im + b.im);
const minus = (a, b) => complex(a.re - b.re, a.im - b.im);
const times = (a, b) => complex(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
const over = (a, b) => polar(magnitude(a) / magnitude(b), angleOf(a) - angleOf(b));
const rotated = (phasor, angle) => times(phasor, polar(1, angle));

// Solve normal equations by Gaussian elimination. Each row ends in its right-hand side. Return null if they are singular.
function solved(rows) {
  const smallest = 1e-9 * rows[0][0];
  for (const [k, pivotRow] of rows.entries()) {
    if (!(pivotRow[k] > smallest)) return null;
    for (const row of rows.filter((each) => each !== pivotRow)) {
      const factor = row[k] / pivotRow[k];
      for (let column = k; column < row.length; column++) row[column] -= factor * pivotRow[column];
    }
  }
  return rows.map((row, k) => row.at(-1) / row[k]);
}

// Return the constant, followed by the RMS phasor of each order from 1 to `highest`, or null if the samples are too few.
// A sample is taken at `angle` of the fundamental, and sees the sines multiplied by its `gain`.
// With a whole number of evenly spaced samples in the cycle, the result equals a DFT.
function fitHarmonics(samples, highest) {
  const size = 2 * highest + 1;
  const rows = Array.from({ length: size }, () => new Float64Array(size + 1));
  const terms = new Float64Array(size + 1).fill(1);
  for (const { value, angle, weight, gain } of samples) {
    for (let order = 1; order <= highest; order++) {
      terms[2 * order - 1] = Math.SQRT2 * gain * Math.cos(order * angle);
      terms[2 * order] = -Math.SQRT2 * gain * Math.sin(order * angle);
    }
    terms[size] = value;
    for (let k = 0; k < size; k++) {
      for (let column = 0; column <= size; column++) rows[k][column] += weight * terms[k] * terms[column];
    }
  }
  const fit = solved(rows);
  return fit && [fit[0], ...Array.from({ length: highest }, (_, k) => complex(fit[2 * k + 1], fit[2 * k + 2]))];
}
