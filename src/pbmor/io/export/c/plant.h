/* The model with its variables, for any program in C99. It needs only libm, and allocates nothing.
 *
 * A variable's number counts the inputs, the outputs, the parameters, the states and their derivatives, in that order.
 * A function that can fail returns a message, or NULL if all is well. */

#include <math.h>
#include <string.h>

#include "coefficients.h"
#include "model.h"
#include "algebra.h"
#include "integrator.h"

enum {
    FIRST_OUTPUT = INPUTS,
    FIRST_PARAMETER = FIRST_OUTPUT + OUTPUTS,
    FIRST_STATE = FIRST_PARAMETER + PARAMETERS,
    FIRST_DERIVATIVE = FIRST_STATE + WITH_MASS,
    VARIABLES = FIRST_DERIVATIVE + WITH_MASS
};

static const double LOOSEST_TOLERANCE = 1e-8; /* of a step */
static const double DIFFERENCE_SHARE = 1e-5; /* of a parameter, for derivatives by it */

typedef const char *Problem;

/* What is up to date. Each level includes those before it. */
enum { NOTHING, MATRICES, CONSTRAINTS, RATES, JACOBIAN };

/* It holds no pointer, so that a copy is a saved state. */
typedef struct {
    Integrator integrator;
    double p[PARAMETERS + 1];
    double rates[ORDER];
    Factors mass;
    int is_mass_factorised, up_to_date;
    int has_started; /* until then, the state follows x0 as the parameters change */
} Plant;

/* The parameters start at the centre of their ranges. */
static void plant_reset(Plant *plant)
{
    memset(plant, 0, sizeof *plant);
    memcpy(plant->p, P_START, sizeof plant->p);
    memcpy(plant->integrator.u, U_START, sizeof plant->integrator.u);
    plant->integrator.tolerance = LOOSEST_TOLERANCE;
}

static void outdate(Plant *plant, int level)
{
    if (plant->up_to_date >= level)
        plant->up_to_date = level - 1;
}

static Problem update(Plant *plant, int level)
{
    Integrator *s = &plant->integrator;
    if (plant->up_to_date < MATRICES) {
        if (!assemble(plant->p, s->u, &s->m))
            return "A coefficient of the model is not finite at these parameters and inputs.";
        if (!plant->has_started)
            memcpy(s->x, s->m.x0, sizeof s->x);
    }
    if (plant->up_to_date < CONSTRAINTS && level >= CONSTRAINTS)
        meet_constraints(s);
    if (plant->up_to_date < RATES && level >= RATES) {
        if (!plant->is_mass_factorised) {
            factorize(&plant->mass, 0, WITH_MASS, 1, s->m.E, NULL);
            plant->is_mass_factorised = 1;
        }
        right_hand_side(s, s->x, plant->rates);
        solve(&plant->mass, plant->rates);
    }
    if (plant->up_to_date < JACOBIAN && level >= JACOBIAN)
        update_jacobian(s);
    if (plant->up_to_date < level)
        plant->up_to_date = level;
    return NULL;
}

static int is_parameter(unsigned variable) { return variable >= FIRST_PARAMETER && variable < FIRST_STATE; }

static int is_state(unsigned variable) { return variable >= FIRST_STATE && variable < FIRST_DERIVATIVE; }

static int is_settable(unsigned variable) { return variable < FIRST_OUTPUT || is_parameter(variable) || is_state(variable); }

static Problem plant_set(Plant *plant, unsigned variable, double value)
{
    Integrator *s = &plant->integrator;
    if (!is_settable(variable) || !isfinite(value))
        return "Only inputs, parameters and states can be set, and only to finite values.";
    if (is_state(variable)) {
        Problem problem = plant->has_started ? NULL : update(plant, MATRICES);
        plant->has_started = 1;
        s->x[variable - FIRST_STATE] = value / UNIT[variable - FIRST_STATE];
        outdate(plant, CONSTRAINTS);
        return problem;
    }
    double *target = is_parameter(variable) ? plant->p + (variable - FIRST_PARAMETER) : s->u + variable;
    if (*target == value)
        return NULL;
    *target = value;
    outdate(plant, is_parameter(variable) || IS_NAMED[variable] ? MATRICES : CONSTRAINTS);
    if (is_parameter(variable))
        plant->is_mass_factorised = 0;
    if (plant->up_to_date < MATRICES || COUPLINGS > 0)
        s->factored_step = 0;
    return NULL;
}

/* One output of C x + D u. */
static double output(const Matrices *m, unsigned row, const double *x, const double *u)
{
    Rows C = {IN_C.starts, IN_C.columns, m->C}, D = {IN_D.starts, IN_D.columns, m->D};
    return row_times(C, row, x) + row_times(D, row, u);
}

static Problem plant_get(Plant *plant, unsigned variable, double *value)
{
    Integrator *s = &plant->integrator;
    if (variable >= VARIABLES)
        return "There is no such value reference.";
    if (variable < FIRST_OUTPUT || is_parameter(variable)) {
        *value = variable < FIRST_OUTPUT ? s->u[variable] : plant->p[variable - FIRST_PARAMETER];
        return NULL;
    }
    Problem problem = update(plant, variable >= FIRST_DERIVATIVE ? RATES : CONSTRAINTS);
    if (problem)
        return problem;
    if (variable >= FIRST_DERIVATIVE)
        *value = UNIT[variable - FIRST_DERIVATIVE] * plant->rates[variable - FIRST_DERIVATIVE];
    else if (is_state(variable))
        *value = UNIT[variable - FIRST_STATE] * s->x[variable - FIRST_STATE];
    else
        *value = output(&s->m, variable - FIRST_OUTPUT, s->x, s->u);
    return isfinite(*value) ? NULL : "A result is not finite: E or the constraints are singular, or a law left its domain.";
}

/* Advance under the present inputs. */
static Problem plant_step(Plant *plant, double duration)
{
    Problem problem = update(plant, CONSTRAINTS);
    if (problem)
        return problem;
    plant->has_started = 1;
    outdate(plant, CONSTRAINTS);
    if (advance(&plant->integrator, duration))
        return NULL;
    return LAWS ? "The simulation diverged, or a law left its domain, met a pole, or switched back and forth without end."
                : "The simulation diverged or stalled.";
}

/* Add how the unknowns change if one parameter moves by the seed. These are central differences. */
static Problem add_difference(Plant *plant, unsigned parameter, double seed, const unsigned *unknowns, size_t count,
                              double *changes)
{
    unsigned k = parameter - FIRST_PARAMETER;
    double centre = plant->p[k], size = fmax(fabs(centre), P_LOW[k] > 0 ? 0 : P_HIGH[k] - P_LOW[k]), value = 0;
    double h = DIFFERENCE_SHARE * (size > 0 ? size : 1);
    Problem problem = NULL;
    for (int side = -1; side <= 1; side += 2) {
        plant_set(plant, parameter, centre + side * h);
        for (size_t i = 0; i < count && !problem; i++) {
            problem = plant_get(plant, unknowns[i], &value);
            changes[i] += seed * side * value / (2 * h);
        }
    }
    plant_set(plant, parameter, centre);
    return problem;
}

/* How outputs and derivatives change, to first order, if states, inputs and parameters move by the seeds. */
static inline Problem plant_changes(Plant *plant, const unsigned *unknowns, size_t count, const unsigned *knowns,
                                    size_t known_count, const double *seeds, double *changes)
{
    Integrator *s = &plant->integrator;
    double dx[ORDER] = {0}, du[INPUTS] = {0}, dF[ORDER] = {0}, dy[OUTPUTS] = {0};
    for (size_t k = 0; k < known_count; k++) {
        if (!is_settable(knowns[k]))
            return "A derivative is by inputs, parameters or states.";
        if (knowns[k] < FIRST_OUTPUT)
            du[knowns[k]] += seeds[k];
        else if (is_state(knowns[k]))
            dx[knowns[k] - FIRST_STATE] += seeds[k] / UNIT[knowns[k] - FIRST_STATE];
    }
    Problem problem = update(plant, JACOBIAN);
    if (problem)
        return problem;
    add_product(dF, 1, SQUARE, s->J, dx);
    add_product(dF, 1, IN_B, s->m.B, du);
    add_couplings(&s->m, du, s->x, dF);
    add_input_slopes(plant->p, s->u, du, s->x, dF, dy);
    if (WITH_MASS < ORDER) {
        double massless[ORDER] = {0};
        solve(&s->K, dF); /* meet_constraints has left their factors there */
        for (int j = WITH_MASS; j < ORDER; j++)
            dx[j] = massless[j] = dF[j];
        add_product(dF, 1, SQUARE, s->J, massless);
    }
    solve(&plant->mass, dF);

    for (size_t i = 0; i < count; i++) {
        unsigned variable = unknowns[i];
        if (variable < FIRST_OUTPUT || is_parameter(variable) || variable >= VARIABLES)
            return "A derivative is of outputs, states or their derivatives.";
        if (variable >= FIRST_DERIVATIVE)
            changes[i] = UNIT[variable - FIRST_DERIVATIVE] * dF[variable - FIRST_DERIVATIVE];
        else if (is_state(variable))
            changes[i] = UNIT[variable - FIRST_STATE] * dx[variable - FIRST_STATE];
        else
            changes[i] = dy[variable - FIRST_OUTPUT] + output(&s->m, variable - FIRST_OUTPUT, dx, du);
        if (!isfinite(changes[i]))
            return "A derivative is not finite, as that of a root at zero.";
    }
    for (size_t k = 0; k < known_count && !problem; k++)
        if (is_parameter(knowns[k]) && seeds[k] != 0)
            problem = add_difference(plant, knowns[k], seeds[k], unknowns, count, changes);
    return problem;
}
