/* What happens in each period: homing, the trial, the controller and the protections. */
#ifndef MOTION_H
#define MOTION_H

#include <stdbool.h>
#include <stdint.h>

#define MOTION_CAPACITY 512

/* The motor has power from STATE_SEEKING on. The numbers are the protocol's. */
enum state {
    STATE_UNCONFIGURED,
    STATE_IDLE,
    STATE_FAULT,
    STATE_SEEKING,
    STATE_RETURNING,
    STATE_READY,
    STATE_RUNNING,
    STATE_SETTLING,
};

enum fault {
    FAULT_NONE,
    FAULT_SILENT_HOST,
    FAULT_UNDERRUN,
    FAULT_TRAVEL,
    FAULT_FOLLOWING,
    FAULT_NO_SWITCH,
    FAULT_NO_REST,
};

/* In SI units, and in the order of the CONFIGURE message. */
struct settings {
    float encoder_step;
    float a1, a2, b, kd, kp_low, kp_high, switch_error;
    float voltage_limit, travel_min, travel_max, following_limit;
    float home_speed, home_switch, home_tolerance;
};

/* A slot holds a sample's command until it is played, and then its result. */
union slot {
    struct { float reference; int16_t millivolts; } command;
    struct { uint16_t counts; int16_t millivolts; } result;
};

struct motion {
    struct settings settings;
    enum state state;
    enum fault fault;
    bool homed, backing_off;
    uint16_t counter;  /* the encoder, as last read */
    uint32_t counts;   /* from the home position, in two's complement */
    float target;      /* the reference outside a trial */
    float last_error, last_smooth, older_smooth;
    uint16_t silent, resting, waiting; /* in periods */
    float rest_position;
    uint32_t length, received, played;
    union slot ring[MOTION_CAPACITY];
};

bool motion_powered(const struct motion *m);
bool motion_configure(struct motion *m, const struct settings *settings);
void motion_prepare(struct motion *m, uint32_t length);
void motion_abort(struct motion *m);
void motion_tick(struct motion *m);

#endif
