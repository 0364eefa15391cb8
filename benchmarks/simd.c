/* Ega's model by hand: fixed RK4 steps on vectors, with forward sensitivities and damped Fisher scoring.
   with_c.py puts the workload's constants before this text and chooses one entry point. */
#include <math.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#else
#define LANES 4
#endif
typedef double vec __attribute__((vector_size(8 * LANES)));

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, n) _Pragma("GCC unroll 64") for (int i = 0; i < (n); i++)
#define ALL(x) ((x) - (vec){0})

enum { HUMAN, DOG, LIVESTOCK };
enum { S, E, I, R };
enum { BIRTH, OMEGA, BETA, MU, RHO, PHI, SIGMA };
enum { RABID = 4 * DOG + I, COUNTED = 2 * YEARS };

/* Given the births and infections a host's equations are linear, so they serve its sensitivities too. */
INLINE void host(int h, const vec *y, const vec *all, vec births, vec infection, vec *rate) {
    const vec *p = all + 7 * h;
    rate[S] = births + p[OMEGA] * y[R] - (h == DOG ? p[MU] + p[PHI] : p[MU]) * y[S] - infection;
    rate[E] = infection - (h == DOG ? p[RHO] + p[MU] : p[RHO] + p[MU] + p[PHI]) * y[E];
    rate[I] = p[RHO] * y[E] - (p[MU] + p[SIGMA]) * y[I];
    rate[R] = p[PHI] * y[h == DOG ? S : E] - (p[OMEGA] + p[MU]) * y[R];
}

INLINE void states(const vec *y, const vec *p, vec *rate) {
    EACH(h, 3) host(h, y + 4 * h, p, p[7 * h + BIRTH], p[7 * h + BETA] * y[RABID] * y[4 * h], rate + 4 * h);
}

/* One host's sensitivities `s`, given those of the rabid dogs and of the logs of its beta and births. */
INLINE void tangent(int h, const vec *y, const vec *s, const vec *p, vec rabid, vec beta, vec births, vec *rate) {
    vec change = y[RABID] * s[S] + (rabid + beta * y[RABID]) * y[4 * h];
    host(h, s, p, births * p[7 * h + BIRTH], p[7 * h + BETA] * change, rate);
}

#define YEAR(rates, n, y, p, steps)                                             \
    for (int step = 0; step < steps; step++) {                                  \
        const double dt = 1.0 / steps;                                          \
        vec k[n], at[n], sum[n];                                                \
        rates(y, p, k);                                                         \
        EACH(i, n) sum[i] = y[i] + dt / 6 * k[i], at[i] = y[i] + dt / 2 * k[i]; \
        rates(at, p, k);                                                        \
        EACH(i, n) sum[i] += dt / 3 * k[i], at[i] = y[i] + dt / 2 * k[i];       \
        rates(at, p, k);                                                        \
        EACH(i, n) sum[i] += dt / 3 * k[i], at[i] = y[i] + dt * k[i];           \
        rates(at, p, k);                                                        \
        EACH(i, n) y[i] = sum[i] + dt / 6 * k[i];                               \
    }

INLINE double deviance(double mean, double count) { return mean - count + count * log(count / mean); }

#ifdef ENSEMBLE
/* A lane is a run. `parameters` is (21, runs) and `out` is (runs, times, 12). */
void ensemble(const double *parameters, long runs, int steps, double *out) {
    for (long first = 0; first < runs; first += LANES) {
        int used = runs - first < LANES ? runs - first : LANES;
        vec p[21], y[12], kept[OUTLOOK][12];
        for (int i = 0; i < 21; i++)
            for (int l = 0; l < LANES; l++) p[i][l] = parameters[i * runs + first + (l < used ? l : 0)];
        EACH(i, 12) y[i] = ALL(INITIAL[i]);
        for (int t = 0; t < OUTLOOK; t++) {
            YEAR(states, 12, y, p, steps)
            EACH(i, 12) kept[t][i] = y[i];
        }
        for (int l = 0; l < used; l++)
            for (int t = 0; t < OUTLOOK; t++) EACH(i, 12) out[((first + l) * OUTLOOK + t) * 12 + i] = kept[t][i][l];
    }
}
#endif

#ifdef GRADIENT
/* A lane is a free parameter: 12 states, alike in every lane, then their sensitivities. */
INLINE void by_parameter(const vec *y, const vec *p, vec *rate) {
    const vec beta[3] = {{1}, {0, 1}, {0, 0, 1}}, births[3] = {{0}, {0, 0, 0, 1}, {0}};
    states(y, p, rate);
    EACH(h, 3) tangent(h, y, y + 12 + 4 * h, p, y[12 + RABID], beta[h], births[h], rate + 12 + 4 * h);
}

/* `out` is the loss, then its gradient. */
void gradient(const double *x, int steps, double *out) {
    vec p[21], y[24] = {0}, slope = {0};
    EACH(i, 21) p[i] = ALL(PUBLISHED[i]);
    EACH(k, 4) p[FREE_AT[k]] = ALL(pow(10, x[k]));
    EACH(i, 12) y[i] = ALL(INITIAL[i]);
    out[0] = SATURATED;
    for (int t = 0; t < YEARS; t++) {
        if (t) YEAR(by_parameter, 24, y, p, steps)
        EACH(j, 2) {
            double mean = y[OBSERVED_AT[j]][0], count = COUNTS[2 * t + j];
            out[0] += deviance(mean, count);
            slope += (1 - count / mean) * y[12 + OBSERVED_AT[j]];
        }
    }
    EACH(k, 4) out[1 + k] = M_LN10 * slope[k];
}
#endif

#ifdef MULTISTART
/* A lane is a search: 12 states, then the 32 sensitivities that are not always zero. */
enum { BY_BETA_H = 12, BY_BETA_D = 16, BY_BETA_L = 28, BY_BIRTH_D = 32, SIZE = 44, MOST_TRIES = 200 };

INLINE void by_search(const vec *y, const vec *p, vec *rate) {
    const vec none = {0};
    states(y, p, rate);
    tangent(HUMAN, y, y + BY_BETA_H, p, none, ALL(1.0), none, rate + BY_BETA_H);
    tangent(LIVESTOCK, y, y + BY_BETA_L, p, none, ALL(1.0), none, rate + BY_BETA_L);
    EACH(h, 3) {
        const vec own = ALL((double)(h == DOG));
        tangent(h, y, y + BY_BETA_D + 4 * h, p, y[BY_BETA_D + RABID], own, none, rate + BY_BETA_D + 4 * h);
        tangent(h, y, y + BY_BIRTH_D + 4 * h, p, y[BY_BIRTH_D + RABID], none, own, rate + BY_BIRTH_D + 4 * h);
    }
}

typedef struct { double x[4], loss, slope[4], fisher[4][4]; } Point;
typedef struct { Point best, trial; double damping, promised; long start; int tries; } Search;

static void evaluate(Search *searches, int steps) {
    vec p[21], y[SIZE] = {0}, mean[COUNTED], slope[4] = {0}, fisher[4][4] = {0};
    EACH(i, 21) p[i] = ALL(PUBLISHED[i]);
    EACH(k, 4) for (int l = 0; l < LANES; l++) p[FREE_AT[k]][l] = pow(10, searches[l].trial.x[k]);
    EACH(i, 12) y[i] = ALL(INITIAL[i]);
    for (int t = 0; t < YEARS; t++) {
        if (t) YEAR(by_search, SIZE, y, p, steps)
        EACH(j, 2) {
            const int at = OBSERVED_AT[j];
            vec m = mean[2 * t + j] = y[at], row[4] = {{0}, y[BY_BETA_D + at], {0}, y[BY_BIRTH_D + at]};
            row[2 * j] = y[(j ? BY_BETA_L : BY_BETA_H) + I];
            EACH(a, 4) {
                slope[a] += M_LN10 * (1 - COUNTS[2 * t + j] / m) * row[a];
                EACH(b, 4) fisher[a][b] += M_LN10 * M_LN10 / m * row[a] * row[b];
            }
        }
    }
    for (int l = 0; l < LANES; l++) {
        Point *point = &searches[l].trial;
        point->loss = SATURATED;
        for (int n = 0; n < COUNTED; n++) point->loss += deviance(mean[n][l], COUNTS[n]);
        for (int a = 0; a < 4; a++) {
            point->slope[a] = slope[a][l];
            for (int b = 0; b < 4; b++) point->fisher[a][b] = fisher[a][b][l];
        }
    }
}

/* Solve (fisher + ridge) step = -slope for the coordinates that are not held. */
static void newton(const Point *at, double ridge, const int *held, double *step) {
    double m[4][5];
    for (int a = 0; a < 4; a++) {
        for (int b = 0; b < 4; b++) m[a][b] = held[a] ? a == b : at->fisher[a][b] + (a == b) * ridge;
        m[a][4] = held[a] ? step[a] : -at->slope[a];
    }
    for (int a = 0; a < 4; a++)
        for (int b = 0; b < 4; b++) {
            double factor = a == b ? 0 : m[b][a] / m[a][a];
            for (int c = a; c < 5; c++) m[b][c] -= factor * m[a][c];
        }
    for (int a = 0; a < 4; a++) step[a] = m[a][4] / m[a][a];
}

/* Keep or refuse the point just tried, and choose the next. It returns whether the search goes on. */
static int advance(Search *s) {
    Point *best = &s->best;
    double fall = best->loss - s->trial.loss, step[4] = {0}, norm = 0;
    int held[4];
    if (s->tries++) s->damping *= !(fall > 0) ? 5 : fall > s->promised / 2 ? 0.25 : 1;
    if (fall > 0) *best = s->trial;
    if (!isfinite(best->loss) || s->tries == MOST_TRIES) return 0;
    if (fabs(fall) < 1e-6 * best->loss && s->promised < 1e-6 * best->loss) return 0;
    for (int a = 0; a < 4; a++) {
        held[a] = best->slope[a] > 0 ? best->x[a] <= LOWER[a] : best->x[a] >= UPPER[a];
        norm += held[a] ? 0 : best->slope[a] * best->slope[a];
    }
    for (int blocked = 1; blocked;) {
        newton(best, s->damping * sqrt(norm) + 1e-12, held, step);
        blocked = 0;
        for (int a = 0; a < 4 && !blocked; a++) {
            double allowed = fmax(fmax(LOWER[a] - best->x[a], -1), fmin(fmin(UPPER[a] - best->x[a], 1), step[a]));
            if (!held[a] && allowed != step[a]) step[a] = allowed, held[a] = blocked = 1;
        }
    }
    s->promised = 0;
    for (int a = 0; a < 4; a++) {
        s->trial.x[a] = fmax(LOWER[a], fmin(UPPER[a], best->x[a] + step[a]));
        s->promised -= step[a] * best->slope[a];
        for (int b = 0; b < 4; b++) s->promised -= step[a] * best->fisher[a][b] * step[b] / 2;
    }
    return 1;
}

/* `points` holds the starts and gets the ends. A lane whose search ends takes the next start. */
void multistart(double *points, long count, int steps, double *losses) {
    Search searches[LANES];
    for (int l = 0; l < LANES; l++) searches[l].start = -1, memcpy(searches[l].trial.x, points, 4 * sizeof(double));
    for (long next = 0, done = 0; done < count;) {
        for (Search *s = searches; s < searches + LANES; s++)
            if (s->start < 0 && next < count) {
                *s = (Search){.best.loss = INFINITY, .damping = 1, .start = next++};
                EACH(k, 4) s->best.x[k] = s->trial.x[k] = points[4 * s->start + k];
            }
        evaluate(searches, steps);
        for (Search *s = searches; s < searches + LANES; s++)
            if (s->start >= 0 && !advance(s)) {
                memcpy(points + 4 * s->start, s->best.x, sizeof s->best.x);
                losses[s->start] = s->best.loss, s->start = -1, done++;
            }
    }
}
#endif
