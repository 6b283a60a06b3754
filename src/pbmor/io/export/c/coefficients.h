/* What the model's coefficients and laws need beyond math.h. */

static inline double step(double x) { return x >= 0 ? 1 : x < 0 ? 0 : x; }

static inline double sign(double x) { return x > 0 ? 1 : x < 0 ? -1 : x; }

static inline double finite_or_zero(double x) { return isfinite(x) ? x : 0; }

/* With the sign of y. */
static inline double mod(double x, double y)
{
    double rest = fmod(x, y);
    return rest != 0 && (rest < 0) != (y < 0) ? rest + y : rest;
}

static inline double gegenbauer(double degree, double alpha, double x)
{
    double before = 0, latest = degree < 0 ? 0 : 1;
    if (!(fabs(degree) <= 200))
        return NAN;
    for (int k = 1; k <= degree; k++) {
        double next = (2 * x * (k + alpha - 1) * latest - (k + 2 * alpha - 2) * before) / k;
        before = latest;
        latest = next;
    }
    return latest;
}

/* False if the coefficient is not finite. */
static int add_term(double *target, double theta, int count, const int *places, const double *values)
{
    for (int k = 0; k < count; k++)
        target[places[k]] += theta * values[k];
    return isfinite(theta) != 0;
}

/* A sparse matrix of a pointwise law, in compressed rows. */
typedef struct {
    const int *starts, *places;
    const double *values;
} Rows;

static inline double row_times(Rows M, int row, const double *x)
{
    double sum = 0;
    for (int k = M.starts[row]; k < M.starts[row + 1]; k++)
        sum += M.values[k] * x[M.places[k]];
    return sum;
}

static inline void add_row(Rows M, int row, double factor, double *y)
{
    for (int k = M.starts[row]; k < M.starts[row + 1]; k++)
        y[M.places[k]] += factor * M.values[k];
}

static inline void add_outer(Rows left, int i, Rows right, int j, double slope, double *J, int order)
{
    for (int k = left.starts[i]; k < left.starts[i + 1]; k++)
        add_row(right, j, slope * left.values[k], J + left.places[k] * order);
}

/* y += theta M x, for a term that has so many columns. */
static inline void apply_term(double *y, double theta, int count, const int *places, const double *values, int columns,
                              const double *x)
{
    for (int k = 0; k < count; k++)
        y[places[k] / columns] += theta * values[k] * x[places[k] % columns];
}

/* An input that does not move adds nothing, even where the slope is infinite. */
static inline double along(double move, double slope) { return move == 0 ? 0 : move * slope; }
