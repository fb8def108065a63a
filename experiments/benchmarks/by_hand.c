/* The Ali-Ahmad spectrum written by hand for this one model, with a cell in each lane of the widest vector.
   Tsit5 with a step size per lane, error control on state and tangents, and Gram-Schmidt every 4 steps. */
#include <math.h>
#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
typedef double V __attribute__((vector_size(8 * LANES)));
typedef long Mask __attribute__((vector_size(8 * LANES)));
#define EACH(i, n) for (int i = 0; i < (n); i++)
static inline V pick(Mask m, V a, V b) { return (V)(((Mask)a & m) | ((Mask)b & ~m)); }
static inline V larger(V a, V b) { return pick(a > b, a, b); }
static inline V all(double a) { return (V){0} + a; }
static inline V root(V a) { EACH(l, LANES) a[l] = sqrt(a[l]); return a; }
static inline long any(Mask m) { long found = 0; EACH(l, LANES) found |= m[l]; return found; }

static inline void field(const V *y, V w2, V w8, V *d) {
  V u = y[0], v = y[1], w = y[2];
  V a = 1 / (.2 + u), b = 1 / (w2 + u), c = 1 / (.0344531 + v), iu = 1 / u, iv = 1 / v;
  V g0 = 1 - u - v * a - w * b, g1 = .1 - .05 * v * iu - w * c, crowd = .04 * iv + w8 * iu, g2 = .01 - w * crowd;
  V J[3][3] = {{g0 + u * (v * a * a + w * b * b - 1), -u * a, -u * b},
               {.05 * v * v * iu * iu, g1 + v * (w * c * c - .05 * iu), -v * c},
               {w8 * w * w * iu * iu, .04 * w * w * iv * iv, g2 - w * crowd}};
  d[0] = u * g0, d[1] = v * g1, d[2] = w * g2;
  EACH(k, 3) EACH(i, 3) d[3 + 3 * k + i] = J[i][0] * y[3 + 3 * k] + J[i][1] * y[4 + 3 * k] + J[i][2] * y[5 + 3 * k];
}

/* a: Tsit5's six stage rows, padded to 6 x 6; e: its seven error weights; cells: a multiple of 8 */
void spectra(long cells, const double *w2s, const double *w8s, const double *a, const double *e,
             double transient, double time, double tolerance, double *out) {
  for (long cell = 0; cell < cells; cell += LANES) {
    V w2, w8, y[12] = {0}, next[12], k[7][12], total[3] = {0}, t = all(0), wanted = all(.01);
    EACH(l, LANES) w2[l] = w2s[cell + l], w8[l] = w8s[cell + l];
    y[0] = all(.5), y[1] = all(.2), y[2] = all(.01), y[3] = y[7] = y[11] = all(1);
    field(y, w2, w8, k[0]);
    while (any(t < transient + time)) {
      Mask counted = t >= transient;
      V end = pick(counted, all(transient + time), all(transient));
      EACH(n, 4) {
        Mask last = wanted >= end - t;
        V h = pick(last, end - t, wanted);
        _Pragma("GCC unroll 6") EACH(s, 6) {
          EACH(i, 12) { V sum = a[6 * s] * k[0][i]; EACH(j, s) sum += a[6 * s + j + 1] * k[j + 1][i]; next[i] = y[i] + h * sum; }
          field(next, w2, w8, k[s + 1]);
        }
        V square = all(1e-30);
        EACH(i, 12) {
          V error = all(0);
          EACH(j, 7) error += e[j] * k[j][i];
          error *= h / (tolerance * (1 + larger(next[i], -next[i])));
          square += error * error / 12;
        }
        Mask keep = square < 1;
        EACH(i, 12) y[i] = pick(keep, next[i], y[i]), k[0][i] = pick(keep, k[6][i], k[0][i]);
        t = pick(keep, pick(last, end, t + h), t);
        V factor = .9 / root(root(root(square)));
        wanted = pick(keep & last, wanted, h * -larger(-larger(factor, all(.2)), all(-5)));
      }
      EACH(m, 3) {
        V *v = y + 3 + 3 * m, *dv = k[0] + 3 + 3 * m;
        EACH(j, m) {
          V *q = y + 3 + 3 * j, overlap = q[0] * v[0] + q[1] * v[1] + q[2] * v[2];
          EACH(i, 3) v[i] -= overlap * q[i], dv[i] -= overlap * k[0][3 + 3 * j + i];
        }
        V norm = root(v[0] * v[0] + v[1] * v[1] + v[2] * v[2]), inverse = 1 / norm;
        EACH(i, 3) v[i] *= inverse, dv[i] *= inverse;
        EACH(l, LANES) norm[l] = log(norm[l]);
        total[m] += pick(counted, norm, all(0));
      }
    }
    EACH(l, LANES) EACH(m, 3) out[3 * (cell + l) + m] = total[m][l] / time;
  }
}
