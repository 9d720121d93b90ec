/* Finds a formula for each wanted symbol: a copy, else one equation in which it is the only unknown, else
 * the same after peeling other unknowns, else Gauss-Jordan elimination, which finds all that can be found.
 * Unwanted symbols are substituted away, so running a plan needs no scratch space. */
#include "layout/core/solve.h"

#include <stdlib.h>

struct solver {
    const struct code *code;
    const struct problem *problem;
    struct solution *solution;
    enum code_field field;
    uint32_t variant;
    struct bitset wanted, unknown; /* symbols */
    uint16_t cost[CODE_MAX_CELLS]; /* further reads that using each symbol would take */
    uint8_t *row[CODE_MAX_CELLS];  /* for a solved symbol that formulas may not name: its own, dense */
};

static bool is_readable(const struct problem *problem, uint32_t cell)
{
    return !bitset_has(&problem->wanted, cell) && !bitset_has(&problem->unavailable, cell);
}

static void choose_source(struct solver *solver, uint32_t symbol)
{
    const struct cell_list holders = symbol_cells(solver->code, symbol);
    const uint32_t width = symbol_width(&solver->code->definition, symbol);
    const uint32_t turn = holders.count > width ? solver->variant % holders.count : 0;
    uint32_t best = NO_CELL, best_cost = UINT16_MAX;
    for (uint32_t i = 0; i < holders.count; i += width) {
        const uint16_t *planes = holders.cells + turn + i;
        uint32_t readable = 0, cost = 0;
        for (uint32_t plane = 0; plane < width; plane++) {
            readable += is_readable(solver->problem, planes[plane]);
            cost += !bitset_has(&solver->problem->held, planes[plane]);
        }
        if (readable == width && cost < best_cost) {
            best = planes[0];
            best_cost = cost;
        }
    }
    solver->solution->source[symbol] = (uint16_t)best;
    solver->cost[symbol] = best == NO_CELL ? 0 : (uint16_t)best_cost;
    solver->row[symbol] = NULL;
    if (best == NO_CELL)
        bitset_add(&solver->unknown, symbol);
}

static void use_symbol(struct solver *solver, uint32_t symbol, uint8_t factor)
{
    struct solution *solution = solver->solution;
    sums_add(&solution->formulas, symbol, factor);
    if (solution->source[symbol] == NO_CELL)
        return;
    bitset_add(&solution->used, symbol);
    solution->reads += solver->cost[symbol];
    solver->cost[symbol] = 0;
}

static void close_formula(struct solver *solver, uint32_t symbol)
{
    solver->solution->results[solver->solution->formulas.count] = (uint16_t)symbol;
    sums_close(&solver->solution->formulas);
    bitset_remove(&solver->wanted, symbol);
}

/* Over GF(2), adds to the formula any equation among readable symbols that makes it cheaper. */
static void shorten(const struct solver *solver, uint8_t *row)
{
    const struct sums *equations = &solver->code->equations;
    for (bool shorter = true; shorter;) {
        shorter = false;
        for (uint32_t i = 0; i < equations->count; i++) {
            int gain = 0;
            bool readable = true;
            sum_for_each (term, sums_get(equations, i)) {
                readable &= solver->solution->source[term->symbol] != NO_CELL;
                gain += row[term->symbol] ? solver->cost[term->symbol] : -solver->cost[term->symbol];
            }
            if (!readable || gain <= 0)
                continue;
            sum_for_each (term, sums_get(equations, i))
                row[term->symbol] ^= 1;
            shorter = true;
        }
    }
}

/* Solves an equation, given as a dense row that this takes over, in which `symbol` is the only unknown. */
static void settle(struct solver *solver, uint32_t symbol, uint8_t *row, bool is_group)
{
    const enum code_field field = solver->field;
    const uint32_t symbols = solver->code->symbols;
    const uint8_t scale = scalar_negate(field, scalar_invert(field, row[symbol]));
    row[symbol] = 0;
    row_scale(field, row, scale, symbols);
    for (uint32_t other = 0; other < symbols; other++)
        if (row[other] && solver->row[other]) {
            row_add(field, row, row[other], solver->row[other], symbols);
            row[other] = 0;
            is_group = false;
        }
    bitset_remove(&solver->unknown, symbol);

    if (!bitset_has(&solver->wanted, symbol)) {
        for (uint32_t other = 0; other < symbols; other++)
            solver->cost[symbol] += row[other] ? solver->cost[other] : 0;
        solver->row[symbol] = row;
        return;
    }
    if (field == FIELD_GF2 && !is_group)
        shorten(solver, row);
    for (uint32_t other = 0; other < symbols; other++)
        if (row[other])
            use_symbol(solver, other, row[other]);
    close_formula(solver, symbol);
    if (field == FIELD_GF2)
        free(row);
    else
        solver->row[symbol] = row;
}

static uint8_t *dense_row(const struct solver *solver, uint32_t equation)
{
    uint8_t *row = xcalloc(solver->code->symbols, 1);
    sum_for_each (term, sums_get(&solver->code->equations, equation))
        row[term->symbol] = term->factor;
    return row;
}

/* Reads count first, then arithmetic. UINT64_MAX if the equation has an unknown other than `symbol`. */
static uint64_t equation_cost(const struct solver *solver, uint32_t equation, uint32_t symbol)
{
    uint64_t cost = 0;
    sum_for_each (term, sums_get(&solver->code->equations, equation)) {
        if (term->symbol != symbol && bitset_has(&solver->unknown, term->symbol))
            return UINT64_MAX;
        cost += (uint64_t)solver->cost[term->symbol] * 2 * CODE_MAX_CELLS + 1;
    }
    return cost;
}

static bool peel_symbol(struct solver *solver, uint32_t symbol)
{
    const struct sum options = sums_get(&solver->code->equations_of, symbol);
    const uint32_t count = sum_length(options);
    uint64_t best_cost = UINT64_MAX;
    uint32_t best = 0;
    for (uint32_t i = 0; i < count; i++) {
        const uint32_t equation = options.begin[(i + solver->variant) % count].symbol;
        const uint64_t cost = equation_cost(solver, equation, symbol);
        if (cost < best_cost) {
            best_cost = cost;
            best = equation;
        }
    }
    if (best_cost != UINT64_MAX)
        settle(solver, symbol, dense_row(solver, best), true);
    return best_cost != UINT64_MAX;
}

static bool peel_each(struct solver *solver, struct bitset symbols)
{
    bool progress = false;
    bitset_for_each (symbol, &symbols)
        progress |= peel_symbol(solver, symbol);
    return progress;
}

static uint32_t next_unknown(const struct solver *solver, const uint8_t *row, uint32_t from)
{
    uint32_t symbol = bitset_next(&solver->unknown, from);
    while (symbol < BITSET_SIZE && !row[symbol])
        symbol = bitset_next(&solver->unknown, symbol + 1);
    return symbol;
}

/* Keeps pivot_rows in reduced echelon form over the unknowns. Returns whether the row was new to them. */
static bool add_pivot(const struct solver *solver, uint8_t **pivot_rows, uint8_t *row)
{
    const enum code_field field = solver->field;
    const uint32_t symbols = solver->code->symbols;
    bitset_for_each (symbol, &solver->unknown)
        if (pivot_rows[symbol])
            row_add(field, row, scalar_negate(field, row[symbol]), pivot_rows[symbol], symbols);
    const uint32_t pivot = next_unknown(solver, row, 0);
    if (pivot == BITSET_SIZE)
        return false;
    row_scale(field, row, scalar_invert(field, row[pivot]), symbols);
    bitset_for_each (symbol, &solver->unknown)
        if (pivot_rows[symbol])
            row_add(field, pivot_rows[symbol], scalar_negate(field, pivot_rows[symbol][pivot]), row, symbols);
    pivot_rows[pivot] = row;
    return true;
}

/* The equations that have an unknown, the cheapest first, each in the low 16 bits. */
static uint32_t rank_equations(const struct solver *solver, uint64_t *ranked)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < solver->code->equations.count; i++) {
        uint64_t cost = 0;
        bool useful = false;
        sum_for_each (term, sums_get(&solver->code->equations, i)) {
            cost += solver->cost[term->symbol];
            useful |= bitset_has(&solver->unknown, term->symbol);
        }
        if (useful)
            ranked[count++] = cost << 16 | i;
    }
    qsort(ranked, count, sizeof *ranked, compare_u64);
    return count;
}

static void eliminate(struct solver *solver)
{
    SCOPED uint8_t **pivot_rows = xcalloc(solver->code->symbols, sizeof *pivot_rows);
    SCOPED uint64_t *ranked = xcalloc(solver->code->equations.count + 1, sizeof *ranked);
    const uint32_t count = rank_equations(solver, ranked);
    uint32_t missing = bitset_count(&solver->unknown);
    for (uint32_t i = 0; i < count && missing; i++) {
        uint8_t *row = dense_row(solver, ranked[i] & UINT16_MAX);
        if (add_pivot(solver, pivot_rows, row))
            missing--;
        else
            free(row);
    }
    /* A row's pivot is its first unknown, and the symbol is determined if it is also the last. */
    for (uint32_t symbol = 0; symbol < solver->code->symbols; symbol++) {
        uint8_t *row = pivot_rows[symbol];
        if (row && bitset_has(&solver->wanted, symbol) &&
            next_unknown(solver, row, symbol + 1) == BITSET_SIZE)
            settle(solver, symbol, row, false);
        else
            free(row);
    }
    solver->solution->eliminated = true;
}

/* Data cells are independent, so there is only one way to get anything from them alone. */
static bool has_only_data(const struct code *code, const struct problem *problem)
{
    for (uint32_t cell = code->definition.first_data; cell < code->cell_count; cell++)
        if (is_readable(problem, cell) && !code_is_data(code, cell))
            return false;
    return true;
}

uint32_t problem_variants(const struct code *code, const struct problem *problem)
{
    const uint32_t cell = bitset_next(&problem->wanted, 0);
    if (cell == BITSET_SIZE || has_only_data(code, problem))
        return 1;
    const uint32_t copies = code_copies(code, cell).count;
    return copies > 1 ? copies : (uint32_t)max_u64(code_group_count(code, cell), 1);
}

void solve(const struct code *code, const struct problem *problem, uint32_t variant,
           struct solution *solution)
{
    struct solver solver; /* its arrays are filled only as far as they are used */
    solver.code = code;
    solver.problem = problem;
    solver.solution = solution;
    solver.field = code->definition.field;
    solver.variant = variant;
    solver.wanted = solver.unknown = solution->used = (struct bitset){0};
    solution->reads = 0;
    solution->formulas = (struct sums){0};
    solution->eliminated = false;
    for (uint32_t symbol = 0; symbol < code->symbols; symbol++)
        choose_source(&solver, symbol);
    bitset_for_each (cell, &problem->wanted)
        bitset_add(&solver.wanted, code->cells[cell].symbol);

    bitset_for_each (symbol, &solver.wanted)
        if (!bitset_has(&solver.unknown, symbol)) {
            use_symbol(&solver, symbol, 1);
            close_formula(&solver, symbol);
        }
    while (bitset_count(&solver.wanted))
        if (!peel_each(&solver, solver.wanted) && !peel_each(&solver, solver.unknown)) {
            eliminate(&solver);
            break;
        }
    for (uint32_t symbol = 0; symbol < code->symbols; symbol++)
        free(solver.row[symbol]);
}
