/* Both start from an STS(3n) on the points 3x + level, whose triples {3x, 3x + 1, 3x + 2} are its *columns*.
 */
#include "layout/erc/inflation.h"

#include "common/bitset.h"
#include "layout/erc/geometry.h"
#include "layout/erc/triples.h"

#include <stdlib.h>

enum { MOST_COLUMNS = 64 };

/* Lemma 8.21: four colours, so that every shift of Bose's block {(0,0), (2a,0), (a,1)} has three. Steps of a
 * go round cycles, which are cut into runs of three and four colours. That cannot be done to a cycle of five,
 * which the printed proof overlooks; there the colour depends on the level too. */
static void colour_points(uint32_t n, uint32_t a, uint8_t *colours)
{
    static const uint8_t of_five[5][3] = {{0, 1, 3}, {2, 1, 2}, {3, 0, 0}, {1, 2, 1}, {0, 2, 3}};
    uint32_t length = 1;
    while (length * a % n)
        length++;
    const uint32_t in_fours = length % 3 * 4;
    for (uint32_t start = 0; start < n / length; start++)
        for (uint32_t i = 0; i < length; i++)
            for (uint32_t level = 0; level < 3; level++)
                colours[3 * ((start + i * a) % n) + level] = (uint8_t)(length == 5    ? of_five[i][level]
                                                                       : i < in_fours ? i % 4
                                                                                      : (i - in_fours) % 3);
}

/* Each point becomes three. The shifts of one base block cover each point three times, once in each position.
 * For a block of the TD(4,3), each point takes the copy that its colour and its position add up to. */
static void add_rees_classes(struct design *design, uint32_t n, uint32_t a)
{
    uint8_t colours[3 * MOST_COLUMNS];
    colour_points(n, a, colours);
    for (uint32_t turn = 0; turn < 9; turn++) {
        const uint32_t u = turn / 3, v = turn % 3, transversal[] = {u, v, u + v, u + 2 * v};
        for (uint32_t shift = 0; shift < 3 * n; shift++) {
            const uint32_t x = shift / 3, level = shift % 3;
            const uint32_t points[] = {shift, 3 * ((x + 2 * a) % n) + level,
                                       3 * ((x + a) % n) + (level + 1) % 3};
            uint16_t block[3];
            for (uint32_t i = 0; i < 3; i++)
                block[i] = (uint16_t)(3 * points[i] + (transversal[colours[points[i]]] + i) % 3);
            design_add(design, block);
        }
    }
}

struct design *rees_system(uint32_t n)
{
    REQUIRE(n % 2 && n % 7 && n <= MOST_COLUMNS);
    struct design *design = design_new(9 * n, 3);
    for (uint32_t a = 1; a <= n / 2; a++)
        add_rees_classes(design, n, a);
    SCOPED_DESIGN struct design *plane = affine_lines(2, 3); /* on what each column became */
    for (uint32_t line = 0; line < plane->count; line++) {
        const uint16_t *points = design_block(plane, line);
        for (uint32_t first = 0; first < 9 * n; first += 9)
            DESIGN_ADD(design, first + points[0], first + points[1], first + points[2]);
    }
    design_describe(design, "a KTS(%u), by Rees's construction from Bose's STS(%u)", 9 * n, 3 * n);
    return design;
}

/* The inner system, with its other blocks coloured so that each colour exactly covers some of the columns. */
struct colouring {
    struct design *blocks;
    uint32_t *colour_of, count;
    struct bitset *covered; /* for each colour, its columns */
};

static struct design *system_with_columns(uint32_t n)
{
    if (n != 7)
        return bose_triples(n);
    SCOPED_DESIGN struct design *cyclic = triples_on_21();
    struct design *system = design_new(21, 3);
    for (uint32_t i = 0; i < cyclic->count; i++) {
        uint16_t block[3];
        for (uint32_t j = 0; j < 3; j++)
            block[j] = (uint16_t)(design_block(cyclic, i)[j] % 7 * 3 + design_block(cyclic, i)[j] % 3);
        design_add(system, block);
    }
    return system;
}

static bool meets_columns(const struct bitset *columns, const uint16_t *block)
{
    return bitset_has(columns, block[0] / 3) || bitset_has(columns, block[1] / 3) ||
           bitset_has(columns, block[2] / 3);
}

/* A block and its two shifts by a level cover three columns. They take the first colour that has room, which
 * needs few enough colours for every order within the limits. */
static struct colouring colour_blocks(uint32_t n)
{
    SCOPED_DESIGN struct design *system = system_with_columns(n);
    struct colouring colouring = {design_new(3 * n, 3), xcalloc(system->count, sizeof(uint32_t)), 0,
                                  xcalloc(system->count, sizeof(struct bitset))};
    for (uint32_t i = 0; i < system->count; i++) {
        const uint16_t *block = design_block(system, i);
        if (block[0] % 3 || block[0] / 3 == block[2] / 3)
            continue;
        uint32_t colour = 0;
        while (meets_columns(&colouring.covered[colour], block))
            colour++;
        colouring.count = (uint32_t)max_u64(colouring.count, colour + 1);
        for (uint32_t shift = 0; shift < 3; shift++) {
            uint16_t shifted[3];
            for (uint32_t j = 0; j < 3; j++)
                shifted[j] = (uint16_t)(block[j] / 3 * 3 + (block[j] + shift) % 3);
            bitset_add(&colouring.covered[colour], block[shift] / 3);
            colouring.colour_of[colouring.blocks->count] = colour;
            design_add(colouring.blocks, shifted);
        }
    }
    return colouring;
}

/* Point p of the outer system has the copy pn + y in each of n layers. */
struct layers {
    struct design *design;
    const struct design *outer;
    uint32_t n, class_size;
};

/* An outer class, from layer y to layers y + d and y + 2d. With d = 0 it stays in its layer. */
static void add_outer_class(const struct layers *layers, uint32_t class, uint32_t y, uint32_t d)
{
    const uint32_t n = layers->n;
    for (uint32_t i = 0; i < layers->class_size; i++) {
        const uint16_t *block = design_block(layers->outer, class * layers->class_size + i);
        DESIGN_ADD(layers->design, block[0] * n + y, block[1] * n + (y + d) % n,
                   block[2] * n + (y + 2 * d) % n);
    }
}

/* An inner block over each triple of outer class 0: its columns are layers, and its levels the triple's
 * points. */
static void add_inner_block(const struct layers *layers, const uint16_t *inner)
{
    for (uint32_t i = 0; i < layers->class_size; i++) {
        uint16_t block[3];
        for (uint32_t j = 0; j < 3; j++)
            block[j] = (uint16_t)(design_block(layers->outer, i)[inner[j] % 3] * layers->n + inner[j] / 3);
        design_add(layers->design, block);
    }
}

/* A colour makes a parallel class once each layer that it misses has been given an outer class. Every layer
 * is missed equally often, so the classes that are left over fit together. */
struct design *zhu_system(const struct design *outer, uint32_t n)
{
    REQUIRE(n <= MOST_COLUMNS);
    const struct layers layers = {design_new(outer->points * n, 3), outer, n, outer->points / 3};
    const uint32_t classes = outer->count / layers.class_size;
    const struct colouring colouring = colour_blocks(n);
    const uint32_t rounds = classes + 3 * (n / 2);
    REQUIRE(colouring.count <= rounds);
    uint32_t next_class[MOST_COLUMNS] = {0};
    for (uint32_t colour = 0; colour < rounds; colour++) {
        for (uint32_t i = 0; i < colouring.blocks->count; i++)
            if (colouring.colour_of[i] == colour)
                add_inner_block(&layers, design_block(colouring.blocks, i));
        for (uint32_t y = 0; y < n; y++)
            if (colour >= colouring.count || !bitset_has(&colouring.covered[colour], y))
                add_outer_class(&layers, next_class[y]++, y, 0);
    }
    for (uint32_t class = 1; class < classes; class ++)
        for (uint32_t d = 1; d < n; d++)
            for (uint32_t y = 0; y < n; y++)
                add_outer_class(&layers, class, y, d);
    design_free(colouring.blocks);
    free(colouring.colour_of);
    free(colouring.covered);
    design_describe(layers.design, "a KTS(%u), by the construction of Zhu, Du and Zhang from a KTS(%u)",
                    outer->points * n, outer->points);
    return layers.design;
}
