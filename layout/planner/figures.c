#include "layout/planner/figures.h"

#include "layout/balance.h"
#include "layout/placement/placement.h"
#include "layout/planner/exposure.h"

#include <math.h>
#include <stdio.h>

/* The exchange rates of the ranking, as shares of the price of the disks. */
static const double REPAIR_READ_COST = 0.01, UPDATE_WRITE_COST = 0.02, SKEW_COST = 0.05,
                    TENFOLD_LOSS_COST = 0.05;
/* For a failure a year, or more, that has to wait for somebody to bring a disk. */
static const double NO_SPARE_COST = 0.15;
/* A year, for each disk: more disks in one array are no greater risk than the same in several. Below this,
 * causes that the model leaves out are all that matter. */
static const double NEGLIGIBLE_LOSS = 3e-9;

void figures_finish(struct figures *figures, const struct risk *risk, const struct planner_request *request)
{
    figures->independent_loss = -expm1(-risk->rate);
    figures->annual_loss = risk_in_a_year(risk, &request->model, request->array.domain_count);

    const double work = 1 + REPAIR_READ_COST * figures->repair_reads +
                        UPDATE_WRITE_COST * figures->update_cost + SKEW_COST * (figures->write_skew - 1);
    const double waits =
        figures->distributed_spares > 0 ? 0 : fmin(figures->disks * request->model.failure_rate, 1);
    const double decades = log10(fmax(figures->annual_loss / figures->disks / NEGLIGIBLE_LOSS, 1));
    figures->cost =
        work * (1 + NO_SPARE_COST * waits) * pow(1 + TENFOLD_LOSS_COST, decades) / figures->efficiency;
}

double mean_domain_size(const struct layout_request *array)
{
    uint32_t total = 0;
    for (uint32_t i = 0; i < array->domain_count; i++)
        total += bitset_count(&array->domains[i].members);
    return (double)total / array->domain_count;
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

    for (uint32_t cell = 0; cell < code_cells(code); cell++)
        total += code_repair_reads(code, cell);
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

struct figures figures_at_best(const struct code *code, uint32_t spares,
                               const struct planner_request *request)
{
    const uint32_t disks = request->array.members;
    struct figures figures = {
        .disks = disks,
        .distributed_spares = spares,
        .efficiency = (double)code_data(code).count / code_cells(code) * (disks - spares) / disks,
        .tolerates = code_tolerates(code),
        .update_cost = mean_update_cost(code),
        .repair_reads = mean_repair_reads(code),
        .write_skew = 1,
    };
    snprintf(figures.code, sizeof figures.code, "%s", code_spec(code));
    figures_finish(&figures, &(struct risk){0}, request);
    return figures;
}

/* A repair takes a cell's smallest group. In the most uneven family, `field`, that is 3/4 of the mean. */
struct figures figures_of_erc_at_best(uint32_t k, uint32_t data, const struct planner_request *request)
{
    const uint32_t disks = request->array.members;
    struct figures figures = {
        .disks = disks,
        .efficiency = (double)data / disks,
        .tolerates = k,
        .update_cost = 1 + k,
        .repair_reads = 0.6 * k * data / (disks - data),
        .write_skew = 1,
    };
    figures_finish(&figures, &(struct risk){0}, request);
    return figures;
}

struct figures figures_of_share(const struct layout *layout, const struct exposure *row,
                                const struct planner_request *request, double share, struct risk *risk)
{
    const struct reliability_model *const model = &request->model;
    const struct code *const code = layout_code(layout);
    const uint32_t disks = layout_members(layout);
    struct figures figures = figures_at_best(code, layout_spares(layout), request);
    const struct outage outage = outage_of_disk(model, disks, figures.repair_reads, layout_spares(layout));
    struct reliability_model own = *model;
    struct exposure exposure;

    own.disk_bytes *= share;
    *risk = (struct risk){0};
    figures.placement = layout_placement(layout);
    figures.room = figures.placement == PLACEMENT_FIXED ? code_room(code) : 0;
    figures.efficiency = layout_rows_per_slot(layout) * code_data(code).count / disks;
    figures.write_skew = write_skew(layout);
    figures.rebuild_seconds = outage_rebuild_seconds(model, &outage);

    exposure_of_layout(&exposure, layout, row);
    figures.estimated = exposure.estimated;
    for (uint32_t i = 0; i < PLANNER_LARGER_FAILURES; i++)
        figures.survives[i] = 1 - exposure.fatal[min_u64(figures.tolerates + 1 + i, disks)];
    risk_add(risk, &own, &exposure, &outage);
    if (request->array.domain_count > 0) {
        exposure_after_domain(&exposure, layout, &request->array);
        risk_add_domain(
            risk, &own, &exposure,
            outage_of_domain(model, disks, figures.repair_reads, mean_domain_size(&request->array)));
        figures.estimated = true;
    }
    figures_finish(&figures, risk, request);
    return figures;
}

struct figures figures_of_layout(const struct layout *layout, const struct exposure *row,
                                 const struct planner_request *request)
{
    struct risk risk;
    return figures_of_share(layout, row, request, 1, &risk);
}
