/* Products and solves with the model's matrices, which hold only the entries of their patterns. */

/* y += factor M x. */
static void add_product(double *y, double factor, Pattern pattern, const double *M, const double *x)
{
    for (int i = 0; i < pattern.rows; i++)
        y[i] += factor * row_times((Rows){pattern.starts, pattern.columns, M}, i, x);
}

/* Of one diagonal block, from row and column `first` up to `end`. The states are eliminated as ELIMINATED lists them.
 * A row's pivot is its largest entry among the CANDIDATES, which are columns of the same pattern. */
typedef struct {
    int first, end;
    double LU[FACTOR_ENTRIES];
    int columns[FACTOR_ENTRIES]; /* of the entries of U, after pivoting */
    int pivots[ORDER]; /* the column of each row's */
    double row[ORDER]; /* to work in */
} Factors;

static int is_within(const Factors *factors, int state) { return state >= factors->first && state < factors->end; }

static void eliminate_row(Factors *factors, int i)
{
    double *LU = factors->LU, *row = factors->row;
    int *pivots = factors->pivots, best = i;
    for (int at = FACTOR_STARTS[i]; at < FACTOR_STARTS[i + 1]; at++)
        row[FACTOR_COLUMNS[at]] = LU[at];
    for (int at = FACTOR_STARTS[i]; at < DIAGONAL[i]; at++) {
        int k = FACTOR_COLUMNS[at];
        double factor = LU[at] = is_within(factors, k) ? row[pivots[k]] / LU[DIAGONAL[k]] : 0;
        if (factor != 0)
            for (int in_k = DIAGONAL[k] + 1; in_k < FACTOR_STARTS[k + 1]; in_k++)
                row[factors->columns[in_k]] -= factor * LU[in_k];
    }
    for (int at = DIAGONAL[i] + 1; at < DIAGONAL[i] + CANDIDATES[i]; at++)
        if (fabs(row[pivots[FACTOR_COLUMNS[at]]]) > fabs(row[pivots[best]]))
            best = FACTOR_COLUMNS[at];
    int chosen = pivots[best];
    pivots[best] = pivots[i];
    pivots[i] = chosen;
    for (int at = DIAGONAL[i]; at < FACTOR_STARTS[i + 1]; at++) {
        factors->columns[at] = pivots[FACTOR_COLUMNS[at]];
        LU[at] = row[factors->columns[at]];
    }
}

/* Factorise that block of weight E - J. A zero pivot shows as NaN later. */
static void factorize(Factors *factors, int first, int end, double weight, const double *E, const double *J)
{
    factors->first = first;
    factors->end = end;
    memset(factors->LU, 0, sizeof factors->LU);
    for (int i = first; i < end; i++)
        for (int at = SQUARE.starts[i]; at < SQUARE.starts[i + 1]; at++)
            if (is_within(factors, SQUARE.columns[at]))
                factors->LU[IN_FACTORS[at]] = weight * E[at] - (J ? J[at] : 0);
    for (int i = 0; i < ORDER; i++)
        factors->pivots[i] = i;
    for (int k = 0; k < ORDER; k++)
        if (is_within(factors, ELIMINATED[k]))
            eliminate_row(factors, ELIMINATED[k]);
}

/* It leaves the entries of b outside the block as they are. */
static void solve(Factors *factors, double *b)
{
    const double *LU = factors->LU;
    double *x = factors->row;
    memset(x, 0, sizeof factors->row);
    for (int k = 0; k < ORDER; k++) {
        int i = ELIMINATED[k];
        if (!is_within(factors, i))
            continue;
        double value = b[i];
        for (int at = FACTOR_STARTS[i]; at < DIAGONAL[i]; at++)
            value -= LU[at] * x[FACTOR_COLUMNS[at]];
        x[i] = b[i] = value;
    }
    for (int k = ORDER - 1; k >= 0; k--) {
        int i = ELIMINATED[k];
        if (!is_within(factors, i))
            continue;
        double value = b[i];
        for (int at = DIAGONAL[i] + 1; at < FACTOR_STARTS[i + 1]; at++)
            value -= LU[at] * x[factors->columns[at]];
        x[factors->pivots[i]] = value / LU[DIAGONAL[i]];
    }
    for (int i = factors->first; i < factors->end; i++)
        b[i] = x[i];
}
