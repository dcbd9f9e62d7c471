/* The printhead rig's portable core. A board provides board.h, and calls these three. */
#ifndef RIG_H
#define RIG_H

#include "frame.h"
#include "motion.h"

/* All zeros is the state after a reset. */
struct rig {
    struct frame_reader reader;
    struct frame_writer writer;
    struct motion motion;
    uint16_t tag;
};

/* From the main loop, with each byte from the host. */
void rig_receive(struct rig *rig, uint8_t byte);

/* From the main loop: the next byte for the host, or -1. */
int rig_transmit(struct rig *rig);

/* From the timer's interrupt. */
void rig_tick(struct rig *rig);

#endif
