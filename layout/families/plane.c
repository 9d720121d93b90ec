#include "layout/families/plane.h"

#include "layout/erc/field.h"

/* In GF(q^3), the points are the powers of a primitive w, up to factors in GF(q). One line is that through
 * 1 and w. */
struct plane plane_of_order(uint32_t order)
{
    struct plane plane = {.order = order, .prime = prime_of_power(order), .points = order * (order + 1) + 1};
    REQUIRE(plane.prime && order <= PLANE_MAX_ORDER);
    struct field *field = field_new(order * order * order);
    struct bitset line = {0};
    bitset_add(&line, 0);
    bitset_add(&line, 1);
    for (uint32_t i = 0; i < order - 1; i++) {
        const uint32_t scalar = field_primitive_power(field, i * plane.points);
        bitset_add(&line, field->logarithms[field_add(field, scalar, field->powers[1])] % plane.points);
    }
    field_free(field);
    uint32_t count = 0;
    bitset_for_each (point, &line)
        plane.differences[count++] = (uint16_t)point;
    return plane;
}

enum { STOPPING_BUDGET = 400000 };

struct point_set {
    const struct plane *plane;
    uint32_t size;
    uint16_t points[2 * PLANE_MAX_ORDER];
    uint8_t meets[PLANE_MAX_POINTS]; /* for each line, its points in the set */
    bool tried[PLANE_MAX_POINTS];    /* in the set, or ruled out */
    int64_t budget;
};

static void push(struct point_set *set, uint32_t point)
{
    set->points[set->size++] = (uint16_t)point;
    set->tried[point] = true;
    for (uint32_t i = 0; i <= set->plane->order; i++)
        set->meets[plane_line_through(set->plane, point, i)]++;
}

/* The point stays ruled out. */
static void pop(struct point_set *set)
{
    const uint32_t point = set->points[--set->size];
    for (uint32_t i = 0; i <= set->plane->order; i++)
        set->meets[plane_line_through(set->plane, point, i)]--;
}

/* The most tangents through one point of the set; `tangent` gets one of them. */
static uint32_t most_tangents(const struct point_set *set, uint32_t *tangent)
{
    uint32_t most = 0;
    for (uint32_t member = 0; member < set->size; member++) {
        uint32_t count = 0, last = 0;
        for (uint32_t i = 0; i <= set->plane->order; i++) {
            const uint32_t line = plane_line_through(set->plane, set->points[member], i);
            count += set->meets[line] == 1;
            last = set->meets[line] == 1 ? line : last;
        }
        if (count > most) {
            most = count;
            *tangent = last;
        }
    }
    return most;
}

/* Tries to complete the set within `size` points. Each tangent through a point needs a new point of its own.
 */
static bool complete(struct point_set *set, uint32_t size)
{
    uint32_t tangent = 0;
    const uint32_t needed = most_tangents(set, &tangent);
    if (needed == 0)
        return true;
    if (--set->budget < 0 || set->size + needed > size)
        return false;

    uint16_t options[PLANE_MAX_ORDER];
    uint32_t count = 0;
    for (uint32_t i = 0; i <= set->plane->order; i++) {
        const uint32_t point = plane_point_on(set->plane, tangent, i);
        if (set->tried[point])
            continue;
        options[count++] = (uint16_t)point;
        push(set, point);
        if (complete(set, size))
            return true;
        pop(set);
    }
    while (count)
        set->tried[options[--count]] = false;
    return false;
}

static bool is_on_secant(const struct point_set *set, uint32_t point)
{
    for (uint32_t i = 0; i <= set->plane->order; i++)
        if (set->meets[plane_line_through(set->plane, point, i)] >= 2)
            return true;
    return false;
}

/* Every stopping set has four points of which no three are in line, and all such fours are alike. */
static void start_with_quadrangle(struct point_set *set)
{
    for (uint32_t point = 0; set->size < 4; point++)
        if (!is_on_secant(set, point))
            push(set, point);
}

/* The negated difference set is an oval. For even q one more point, its nucleus, is on all its tangents. */
static void start_with_oval(struct point_set *set)
{
    for (uint32_t i = 0; i <= set->plane->order; i++)
        push(set, plane_line_through(set->plane, 0, i));
}

static struct bitset as_bitset(const struct point_set *set)
{
    struct bitset points = {0};
    for (uint32_t i = 0; i < set->size; i++)
        bitset_add(&points, set->points[i]);
    return points;
}

static struct bitset two_lines_less_their_meeting(const struct plane *plane)
{
    struct bitset points = {0};
    for (uint32_t i = 0; i <= plane->order; i++) {
        bitset_add(&points, plane_point_on(plane, plane_line_through(plane, 0, 0), i));
        bitset_add(&points, plane_point_on(plane, plane_line_through(plane, 0, 1), i));
    }
    bitset_remove(&points, 0);
    return points;
}

struct bounds plane_stopping_size(const struct plane *plane, struct bitset *example)
{
    struct point_set set = {.plane = plane, .budget = STOPPING_BUDGET};
    if (plane->prime == 2)
        start_with_oval(&set);
    else
        start_with_quadrangle(&set);

    /* A lost point needs another on each of its q + 1 lines. */
    struct bounds size = {.least = plane->order + 2, .most = 2 * plane->order};
    *example = two_lines_less_their_meeting(plane);
    for (; size.least < size.most; size.least++) {
        if (complete(&set, size.least)) {
            *example = as_bitset(&set);
            size.most = set.size;
            break;
        }
        REQUIRE(plane->prime != 2); /* the search from an oval rules nothing out */
        if (set.budget < 0)
            break;
    }
    return size;
}
