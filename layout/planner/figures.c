#include "layout/planner/figures.h"

#include "layout/balance.h"
#include "layout/placement/placement.h"
#include "layout/planner/exposure.h"

#include <math.h>
#include <stdio.h>

/* The exchange rates of the ranking, as shares of the price of the disks. */
static const double REPAIR_READ_COST = 0.01, UPDATE_WRITE_COST = 0.02, SKEW_COST = 0.002,
                    TENFOLD_LOSS_COST = 0.05;
/* Disks also fail together, which the model of independent failures does not see. */
static const double CLIFF_COST = 0.15;
/* Below this, causes that the model leaves out are all that matter. */
static const double NEGLIGIBLE_LOSS = 1e-7;

double figures_cost(const struct figures *figures)
{
    const double work = 1 + REPAIR_READ_COST * figures->repair_reads +
                        UPDATE_WRITE_COST * figures->update_cost + SKEW_COST * (figures->write_skew - 1);
    const double decades = log10(fmax(figures->annual_loss / NEGLIGIBLE_LOSS, 1));
    const double cliff = 1 + CLIFF_COST * (1 - figures->survives[0]);
    return work * cliff * pow(1 + TENFOLD_LOSS_COST, decades) / figures->efficiency;
}

void figures_append(struct figures_list *list, struct figures figures)
{
    list->entries = xrealloc(list->entries, list->count + 1, sizeof *list->entries);
    list->entries[list->count++] = figures;
}

static double mean_update_cost(const struct code *code)
{
    const struct cell_list data = code_data(code);
    uint32_t written = 0;
    for (uint32_t i = 0; i < data.count; i++)
        written += 1 + code_dependents(code, data.cells[i]).count;
    return (double)written / data.count;
}

static double mean_repair_reads(const struct code *code)
{
    uint32_t total = 0;

    for (uint32_t cell = 0; cell < code_cells(code); cell++) {
        uint32_t least = code_group_count(code, cell) > 0 ? UINT32_MAX : code_data(code).count;
        for (uint32_t group = 0; group < code_group_count(code, cell); group++)
            least = (uint32_t)min_u64(least, code_group(code, cell, group).count);
        total += least;
    }
    return (double)total / code_cells(code);
}

static double write_skew(const struct layout *layout)
{
    float reads[CODE_MAX_CELLS] = {0}, writes[CODE_MAX_CELLS];
    uint16_t order[CODE_MAX_CELLS];
    double load[LAYOUT_MAX_MEMBERS], most = 0, total = 0;

    for (uint32_t column = 0; column < CODE_MAX_CELLS; column++) {
        writes[column] = 1;
        order[column] = (uint16_t)column;
    }
    balance_load(&(struct balance_input){layout, 1, UINT64_MAX, reads, writes, order}, order, load);
    for (uint32_t member = 0; member < layout_members(layout); member++) {
        most = fmax(most, load[member]);
        total += load[member];
    }
    return most * layout_members(layout) / total;
}

struct figures figures_of_layout(const struct layout *layout, const struct exposure *row,
                                 const struct reliability_model *model)
{
    const struct code *const code = layout_code(layout);
    const uint32_t disks = layout_members(layout);
    const bool has_spare = layout_spares(layout) > 0;
    struct exposure exposure;

    exposure_of_layout(&exposure, layout, row);
    struct figures figures = {
        .placement = layout_placement(layout),
        .disks = disks,
        .distributed_spares = layout_spares(layout),
        .room = layout_placement(layout) == PLACEMENT_FIXED ? code_room(code) : 0,
        .efficiency = layout_rows_per_slot(layout) * code_data(code).count / disks,
        .tolerates = code_tolerates(code),
        .estimated = exposure.estimated,
        .update_cost = mean_update_cost(code),
        .repair_reads = mean_repair_reads(code),
        .write_skew = write_skew(layout),
    };
    snprintf(figures.code, sizeof figures.code, "%s", code_spec(code));
    for (uint32_t i = 0; i < PLANNER_LARGER_FAILURES; i++)
        figures.survives[i] = 1 - exposure.fatal[min_u64(figures.tolerates + 1 + i, disks)];
    figures.rebuild_seconds = rebuild_seconds(model, disks, figures.repair_reads, has_spare);
    const double outage = figures.rebuild_seconds + (has_spare ? 0 : model->replace_seconds);
    figures.annual_loss = -expm1(-loss_rate(model, &exposure, outage));
    figures.cost = figures_cost(&figures);
    return figures;
}
