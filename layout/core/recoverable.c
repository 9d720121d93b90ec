/* A loss is recoverable exactly when the lost data symbols' columns, cut down to the surviving checks, are
 * linearly independent. This is called millions of times, so it allocates nothing. */
#include "layout/core/internal.h"

struct loss {
    uint32_t column_count, check_count;
    uint16_t columns[CODE_MAX_CELLS];
    struct bitset checks;
};

/* Whether this lost cell takes its symbol with it, and is the one cell that reports so. */
static bool loses_symbol(const struct code *code, const struct bitset *lost, uint32_t cell)
{
    if (code->cell_count == code->symbols)
        return true;
    if (field_is_odd(code->definition.field)) {
        for (uint32_t lower = 1; lower <= code->cells[cell].plane; lower++)
            if (bitset_has(lost, cell - lower))
                return false;
        return true;
    }
    const struct cell_list copies = symbol_cells(code, code->cells[cell].symbol);
    if (copies.cells[0] != cell)
        return false;
    for (uint32_t i = 1; i < copies.count; i++)
        if (!bitset_has(lost, copies.cells[i]))
            return false;
    return true;
}

static void find_loss(const struct code *code, const struct bitset *lost, struct loss *loss)
{
    const struct definition *definition = &code->definition;
    loss->column_count = loss->check_count = 0;
    loss->checks = (struct bitset){0};
    for (uint32_t word = 0; word * 64 < code->cell_count; word++)
        for (uint64_t bits = lost->words[word]; bits; bits &= bits - 1) {
            const uint32_t cell = word * 64 + (uint32_t)__builtin_ctzll(bits);
            if (cell >= code->cell_count || !loses_symbol(code, lost, cell))
                continue;
            const uint32_t symbol = code->cells[cell].symbol;
            if (symbol_is_check(definition, symbol)) {
                bitset_add(&loss->checks, symbol - definition->first_data);
                loss->check_count++;
            } else {
                loss->columns[loss->column_count++] = (uint16_t)column_of_symbol(definition, symbol);
            }
        }
}

/* What the XOR checks leave open: independent ways to change the lost data that none of them would notice. */
struct doubts {
    uint32_t count;
    uint64_t effects[CODE_MAX_GLOBALS]; /* of each way on the global checks */
};

/* False if there are more than `most`. Here and below, the basis is largest when half of the symbols are
 * checks. */
static bool find_doubts(const struct code *code, const struct loss *loss, uint32_t most,
                        struct doubts *doubts)
{
    enum { HALF = CODE_MAX_CELLS / 2 };
    uint64_t basis[HALF * (HALF / 64 + 1)], effects[HALF];
    uint16_t pivots[HALF];
    const uint32_t words = code->check_words;
    doubts->count = 0;
    for (uint32_t i = 0, rank = 0; i < loss->column_count; i++) {
        uint64_t *row = basis + rank * words, effect = code->global_factors[loss->columns[i]];
        for (uint32_t word = 0; word < words; word++)
            row[word] = code->column_bits[loss->columns[i] * words + word] & ~loss->checks.words[word];
        for (uint32_t j = 0; j < rank; j++)
            if (row[pivots[j] / 64] >> pivots[j] % 64 & 1) {
                for (uint32_t word = 0; word < words; word++)
                    row[word] ^= basis[j * words + word];
                effect ^= effects[j];
            }
        uint32_t word = 0;
        while (word < words && !row[word])
            word++;
        if (word < words) {
            effects[rank] = effect;
            pivots[rank++] = (uint16_t)(word * 64 + (uint32_t)__builtin_ctzll(row[word]));
        } else if (doubts->count < most) {
            doubts->effects[doubts->count++] = effect;
        } else {
            return false;
        }
    }
    return true;
}

/* Each global check that survives can settle one doubt. */
static bool independent_bits(const struct code *code, const struct loss *loss, bool at_best)
{
    const struct definition *definition = &code->definition;
    uint64_t surviving = 0;
    uint32_t survivors = 0;
    for (uint32_t i = 0; i < definition->globals; i++)
        if (!bitset_has(&loss->checks, definition->checks - definition->globals + i)) {
            surviving |= packed_put(UINT8_MAX, i);
            survivors++;
        }
    struct doubts doubts;
    if (!find_doubts(code, loss, survivors, &doubts))
        return false;
    for (uint32_t i = 0; i < doubts.count; i++)
        doubts.effects[i] &= surviving;
    return at_best || doubts.count == 0 || packed_determinant(doubts.effects, doubts.count) != 0;
}

static bool independent_bytes(const struct definition *code, const struct loss *loss)
{
    enum { HALF = CODE_MAX_DENSE_SYMBOLS / 2 };
    uint8_t basis[HALF * HALF];
    uint16_t pivots[HALF];
    const uint32_t length = code->checks;
    for (uint32_t i = 0; i < loss->column_count; i++) {
        uint8_t *row = memset(basis + i * length, 0, length);
        sum_for_each (term, sums_get(&code->columns, loss->columns[i]))
            row[term->symbol] = bitset_has(&loss->checks, term->symbol) ? 0 : term->factor;
        for (uint32_t j = 0; j < i; j++)
            row_add(code->field, row, scalar_negate(code->field, row[pivots[j]]), basis + j * length, length);
        uint32_t pivot = 0;
        while (pivot < length && !row[pivot])
            pivot++;
        if (pivot == length)
            return false;
        pivots[i] = (uint16_t)pivot;
        row_scale(code->field, row, scalar_invert(code->field, row[pivot]), length);
    }
    return true;
}

static bool recoverable(const struct code *code, const struct bitset *lost, bool at_best)
{
    struct loss loss;
    find_loss(code, lost, &loss);
    if (loss.column_count + loss.check_count > code->definition.checks)
        return false;
    return code->column_bits ? independent_bits(code, &loss, at_best)
                             : independent_bytes(&code->definition, &loss);
}

bool code_recoverable(const struct code *code, const struct bitset *lost)
{
    return recoverable(code, lost, false);
}

bool code_recoverable_at_best(const struct code *code, const struct bitset *lost)
{
    return recoverable(code, lost, true);
}
