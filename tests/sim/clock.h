/* Simulated time and chance. Everything that happens is a timer on this one clock, and every choice comes
 * from one generator, so a seed fixes a whole run. */
#pragma once

#include "io/runtime.h"

void clock_reset(uint64_t seed);
struct runtime *clock_runtime(void);
uint64_t clock_now(void);
void clock_arm(struct timer *timer, uint64_t delay);
void clock_disarm(struct timer *timer);
bool clock_idle(void);

/* Fires the next timer, unless that is after `deadline`: then moves time there and returns false. */
bool clock_step(uint64_t deadline);
void clock_pass(uint64_t duration);

/* Differs, almost surely, between runs that differ in anything. */
uint64_t clock_digest(void);

uint64_t draw_below(uint64_t limit);
uint64_t draw_between(uint64_t low, uint64_t high); /* both included */
uint64_t draw_scale(uint64_t low, uint64_t high);   /* likewise, with every power of two equally likely */
bool one_in(uint64_t odds);                         /* never, for 0 */

#define DRAW_FROM(array) ((array)[draw_below(COUNT_OF(array))])
