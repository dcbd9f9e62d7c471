/* All that the portable core asks of a board. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stdint.h>

/* The board calls rig_tick this often. */
#define BOARD_PERIOD_US 1000

/* What the motor gets at full duty. */
uint16_t board_supply_millivolts(void);

/* A free-running count that wraps. A positive voltage must make it rise. */
uint16_t board_encoder(void);

/* Whether the head is on the home switch, at the low end of the rail. */
bool board_at_switch(void);

void board_drive(int16_t millivolts);
void board_cut(void);

/* rig_tick must not run between these two. */
void board_lock(void);
void board_unlock(void);

#endif
