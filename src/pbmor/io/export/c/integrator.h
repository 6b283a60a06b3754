/* Advance the model under constant inputs, by Rodas5P with error control. */

static const double SAFETY = 0.85; /* aim below the tolerance, since a rejected step is wasted */
static const double LEAST_FACTOR = 0.05, GREATEST_FACTOR = 6; /* from one step size to the next */
static const double SHORTEST_SHARE = 1e-14; /* of the time that has passed in this interval */
static const double ROUNDING = 1e-14; /* of the state: no error can be told below it */
static const double DIVERGENCE = 1e100;
static const double FLOOR = 1e-4; /* of its first step: the least size of a state that leaves its start */
static const double RESOLUTION = 1e-12; /* of the time that has passed. A jump of a law is placed no better */
static const double POLE = 1e50; /* a larger missed rate stands for one */
enum { MOST_STEPS = 1000000 }; /* in one interval */

typedef struct {
    Matrices m;
    double x[ORDER], u[INPUTS];
    double tolerance;
    double wanted_step; /* 0 before the first */
    double peak; /* the largest distance from x0 so far, which errors are relative to */
    double factored_step; /* for which K holds factors that still apply; or 0 */
    double J[SQUARE_ENTRIES];
    double stages[STAGES][ORDER];
    Factors K;
    Guard guard, next_guard;
} Integrator;

static double distance(const double *a, const double *b)
{
    double sum = 0;
    for (int i = 0; i < ORDER; i++)
        sum += (a[i] - b[i]) * (a[i] - b[i]);
    return sqrt(sum);
}

static const Guard *guard_at(Integrator *s, const double *x)
{
    s->guard.state_size = LAWS ? fmax(s->peak, distance(x, s->m.x0)) : 0;
    s->guard.allowed_error = s->tolerance * s->guard.state_size;
    return &s->guard;
}

/* F += sum_j N_j x u_j. */
static void add_couplings(const Matrices *m, const double *u, const double *x, double *F)
{
    for (int k = 0; k < COUPLINGS; k++) {
        const int *at = COUPLING + 3 * k;
        F[at[0]] += m->N[k] * x[at[1]] * u[at[2]];
    }
}

static void right_hand_side(Integrator *s, const double *x, double *F)
{
    memcpy(F, s->m.f, sizeof s->m.f);
    add_product(F, 1, SQUARE, s->m.A, x);
    add_product(F, 1, IN_B, s->m.B, s->u);
    add_couplings(&s->m, s->u, x, F);
    for (int k = 0; k < PRODUCTS; k++) {
        const int *at = PRODUCT + 3 * k;
        F[at[0]] += s->m.H[k] * x[at[1]] * x[at[2]];
    }
    add_laws(s->m.p, s->u, guard_at(s, x), x, F, NULL);
}

static void update_jacobian(Integrator *s)
{
    memcpy(s->J, s->m.A, sizeof s->J);
    for (int k = 0; k < COUPLINGS; k++) {
        const int *at = COUPLING + 3 * k;
        s->J[place_in(SQUARE, at[0], at[1])] += s->m.N[k] * s->u[at[2]];
    }
    for (int k = 0; k < PRODUCTS; k++) {
        const int *at = PRODUCT + 3 * k;
        s->J[place_in(SQUARE, at[0], at[1])] += s->m.H[k] * s->x[at[2]];
        s->J[place_in(SQUARE, at[0], at[2])] += s->m.H[k] * s->x[at[1]];
    }
    add_laws(s->m.p, s->u, guard_at(s, s->x), s->x, NULL, s->J);
}

/* States without mass jump with the inputs. One Newton step meets linear constraints, and one more each law in a chain.
 * Until its turn, a law may read values outside its domain. K is left with the factors of minus their Jacobian. */
static void meet_constraints(Integrator *s)
{
    double F[ORDER];
    for (int left = WITH_MASS < ORDER ? NEWTON_STEPS : 0; left > 0; left--) {
        update_jacobian(s);
        s->factored_step = 0;
        factorize(&s->K, WITH_MASS, ORDER, 0, s->m.E, s->J);
        right_hand_side(s, s->x, F);
        for (int i = WITH_MASS; i < ORDER && left > 1; i++)
            F[i] = finite_or_zero(F[i]);
        solve(&s->K, F);
        for (int i = WITH_MASS; i < ORDER; i++)
            s->x[i] += F[i];
    }
}

/* The error per time that the laws may hide between the stages k of a step. */
static double missed_in_step(Integrator *s, double k[STAGES][ORDER], const double *next)
{
    double inner[ORDER];
    for (int i = 0; i < ORDER; i++) {
        inner[i] = s->x[i] + INNER * (next[i] - s->x[i]);
        for (int stage = 0; stage < STAGES; stage++)
            inner[i] += BULGE[stage] * k[stage][i];
    }
    return missed_rate(s->m.p, s->u, guard_at(s, next), s->x, inner, next, &s->next_guard);
}

/* Returns the error over what is allowed. `done` is the time that has passed in this interval. */
static double try_step(Integrator *s, double h, double done, double *next)
{
    double (*k)[ORDER] = s->stages, memory[ORDER];
    static const double zero[ORDER];
    if (PRODUCTS + LAWS > 0 || h != s->factored_step) {
        update_jacobian(s);
        factorize(&s->K, 0, ORDER, 1 / (GAMMA * h), s->m.E, s->J);
        s->factored_step = h;
    }
    for (int stage = 0; stage < STAGES; stage++) {
        for (int i = 0; i < ORDER; i++) {
            next[i] = s->x[i];
            memory[i] = 0;
            for (int earlier = 0; earlier < stage; earlier++) {
                next[i] += STATE[stage * STAGES + earlier] * k[earlier][i];
                memory[i] += MEMORY[stage * STAGES + earlier] * k[earlier][i];
            }
        }
        right_hand_side(s, next, k[stage]);
        add_product(k[stage], 1 / h, SQUARE, s->m.E, memory);
        solve(&s->K, k[stage]);
    }
    for (int i = 0; i < ORDER; i++)
        next[i] += k[STAGES - 1][i];
    if (NEEDS_FIRST_SIZE && s->peak == 0)
        s->peak = FLOOR * finite_or_zero(distance(k[0], zero));
    double size = fmax(s->peak, distance(next, s->m.x0));
    s->guard.step_length = h;
    double missed = LAWS ? missed_in_step(s, k, next) : 0;
    double allowed = s->tolerance * size + ROUNDING * distance(s->x, zero) + 1e-150;
    if (HAS_JUMPS && missed < POLE)
        allowed = fmax(allowed, missed * RESOLUTION * done);
    double ratio = hypot(distance(k[STAGES - 1], zero), h * missed) / allowed;
    return isfinite(ratio) && isfinite(size) ? ratio : DIVERGENCE;
}

/* The constraints must be met. False if the state diverges, or the steps become too short or too many. */
static int advance(Integrator *s, double duration)
{
    double done = 0, next[ORDER];
    for (int steps = 0; done < duration; steps++) {
        double count = s->wanted_step > 0 ? fmax(1, ceil((duration - done) / s->wanted_step)) : 1;
        double h = (duration - done) / count;
        if (steps == MOST_STEPS || (count > 1 && h <= SHORTEST_SHARE * done + 1e-100 * duration))
            return 0;
        double ratio = try_step(s, h, done, next);
        double factor = fmin(fmax(SAFETY * pow(ratio + 1e-10, -0.2), LEAST_FACTOR), GREATEST_FACTOR);
        /* A step that the interval has cut short says nothing against the longer one. */
        s->wanted_step = factor == GREATEST_FACTOR ? fmax(h * factor, s->wanted_step) : h * factor;
        if (ratio > 1)
            continue;
        memcpy(s->x, next, sizeof next);
        s->guard = s->next_guard;
        s->peak = fmax(s->peak, distance(s->x, s->m.x0));
        done = count == 1 ? duration : done + h;
        if (s->peak > DIVERGENCE)
            return 0;
    }
    return 1;
}
