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

/* A table has a row for each of its lines: where it ends, a point on it, and its slope. */
typedef struct {
    int lines;
    const double (*rows)[4];
} Table;

static inline double look_up(Table table, double x)
{
    int low = 0, high = table.lines - 1;
    while (low < high) {
        int middle = (low + high) / 2;
        if (x >= table.rows[middle][0])
            low = middle + 1;
        else
            high = middle;
    }
    const double *line = table.rows[low];
    return isnan(x) ? x : line[3] == 0 ? line[2] : line[2] + line[3] * (x - line[1]);
}

/* Where a matrix has entries, in compressed rows whose columns ascend. */
typedef struct {
    int rows;
    const int *starts, *columns;
} Pattern;

static inline int place_in(Pattern pattern, int row, int column)
{
    int low = pattern.starts[row], high = pattern.starts[row + 1] - 1;
    if (column <= high - low && pattern.columns[low + column] == column) /* as in a full row */
        return low + column;
    while (low < high) {
        int middle = (low + high) / 2;
        if (pattern.columns[middle] < column)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* False if the coefficient is not finite. */
static int add_term(double *target, double theta, int count, const int *places, const double *values)
{
    for (int k = 0; k < count; k++)
        target[places[k]] += theta * values[k];
    return isfinite(theta) != 0;
}

/* A sparse matrix, in compressed rows. */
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

static inline void add_outer(Rows left, int i, Rows right, int j, double slope, Pattern pattern, double *J)
{
    for (int k = left.starts[i]; k < left.starts[i + 1]; k++)
        for (int at = right.starts[j]; at < right.starts[j + 1]; at++)
            J[place_in(pattern, left.places[k], right.places[at])] += slope * left.values[k] * right.values[at];
}

/* y += theta M x, for a term whose places in that pattern ascend. */
static inline void apply_term(double *y, double theta, int count, const int *places, const double *values,
                              Pattern pattern, const double *x)
{
    for (int k = 0, row = 0; k < count; k++) {
        while (pattern.starts[row + 1] <= places[k])
            row++;
        y[row] += theta * values[k] * x[pattern.columns[places[k]]];
    }
}

/* An input that does not move adds nothing, even where the slope is infinite. */
static inline double along(double move, double slope) { return move == 0 ? 0 : move * slope; }
