#include "motion.h"

#include <math.h>

#include "board.h"

#define PERIOD (BOARD_PERIOD_US * 1e-6f)
#define PERIODS(milliseconds) (1000L * (milliseconds) / BOARD_PERIOD_US)
#define DEAD_MAN PERIODS(200)
#define AT_REST PERIODS(150)
#define REST_TIMEOUT PERIODS(3000)

static float position(const struct motion *m)
{
    return (float)(int32_t)m->counts * m->settings.encoder_step;
}

static int32_t nearest(float value)
{
    return (int32_t)(value + (value < 0 ? -0.5f : 0.5f));
}

static void enter(struct motion *m, enum state state)
{
    m->state = state;
    m->resting = m->waiting = 0;
    if (!motion_powered(m))
        board_cut();
}

static void trip(struct motion *m, enum fault fault)
{
    m->fault = fault;
    enter(m, STATE_FAULT);
}

bool motion_powered(const struct motion *m)
{
    return m->state >= STATE_SEEKING;
}

bool motion_configure(struct motion *m, const struct settings *s)
{
    /* Each comparison is false for a NaN. */
    bool sound = isfinite(s->a1 + s->a2 + s->b + s->kd + s->kp_low + s->kp_high + s->switch_error)
        && s->encoder_step >= 1e-8f && s->encoder_step <= 1
        && s->voltage_limit > 0 && s->voltage_limit <= 32
        && s->voltage_limit * 1000 <= board_supply_millivolts()
        && s->travel_min >= -10 && s->travel_min < 0 && s->travel_max > 0 && s->travel_max <= 10
        && s->following_limit > 0 && s->following_limit <= 10
        && s->home_speed >= 1e-3f && s->home_speed <= 1
        && s->home_switch >= -10 && s->home_switch < 0 && s->home_tolerance > 0;
    if (sound) {
        m->settings = *s;
        m->homed = false;
        m->fault = FAULT_NONE;
        enter(m, STATE_IDLE);
    }
    return sound;
}

void motion_prepare(struct motion *m, uint32_t length)
{
    m->length = length;
    m->received = m->played = 0;
    m->last_error = m->last_smooth = m->older_smooth = 0;
    if (!m->homed)
        m->counts = 0;
    m->target = position(m);
    m->backing_off = true;
    enter(m, m->homed ? STATE_RETURNING : STATE_SEEKING);
}

void motion_abort(struct motion *m)
{
    enter(m, motion_powered(m) ? STATE_IDLE : m->state);
}

/* The switch counts only when it is met from above, so that home is always the same place. */
static void seek(struct motion *m)
{
    const struct settings *s = &m->settings;
    bool at_switch = board_at_switch();
    m->backing_off = m->backing_off && at_switch;
    if (at_switch && !m->backing_off) {
        float lead = m->target - position(m);
        m->counts = (uint32_t)nearest(s->home_switch / s->encoder_step);
        m->target = position(m) + lead;
        m->homed = true;
        enter(m, STATE_RETURNING);
        return;
    }
    m->target += (m->backing_off ? PERIOD : -PERIOD) * s->home_speed;
    if (m->target > -s->home_switch || m->target < 1.1f * (s->home_switch - s->travel_max))
        trip(m, FAULT_NO_SWITCH);
}

/* At rest is within two counts of one place, or a fifth of the home tolerance if that is more. */
static void await_rest(struct motion *m, float tolerance, enum state following)
{
    float here = position(m), drift = fabsf(here - m->rest_position);
    bool moved = drift > 2.5f * m->settings.encoder_step && drift > m->settings.home_tolerance / 5;
    if (m->resting++ == 0 || moved || fabsf(m->target - here) > tolerance) {
        m->rest_position = here;
        m->resting = 1;
    }
    if (m->resting > AT_REST)
        enter(m, following);
    else if (++m->waiting > REST_TIMEOUT)
        trip(m, FAULT_NO_REST);
}

static void go_home(struct motion *m)
{
    float step = PERIOD * m->settings.home_speed;
    if (fabsf(m->target) > step) {
        m->target -= m->target > 0 ? step : -step;
    } else {
        m->target = 0;
        await_rest(m, m->settings.home_tolerance, STATE_READY);
    }
}

/* A lowpass b z (z + 1) / (z^2 + a1 z + a2), then a PD law whose gain depends on |e(k-1)|. */
static float feedback(struct motion *m, float error)
{
    const struct settings *s = &m->settings;
    float smooth = s->b * (error + m->last_error) - s->a1 * m->last_smooth - s->a2 * m->older_smooth;
    float kp = fabsf(m->last_error) <= s->switch_error ? s->kp_low : s->kp_high;
    float volts = kp * smooth + s->kd * (smooth - m->last_smooth) * (1 / PERIOD);
    m->last_error = error;
    m->older_smooth = m->last_smooth;
    m->last_smooth = smooth;
    return volts;
}

static void control(struct motion *m, union slot *slot)
{
    const struct settings *s = &m->settings;
    float here = position(m), error = m->target - here;
    float volts = feedback(m, error) + (slot ? slot->command.millivolts * 1e-3f : 0);
    /* The switch may lie beyond the travel, and so may a head that is on its way home. */
    if (m->state >= STATE_READY && (here < s->travel_min || here > s->travel_max)) {
        trip(m, FAULT_TRAVEL);
    } else if (!(fabsf(error) <= s->following_limit) || !isfinite(volts)) {
        trip(m, FAULT_FOLLOWING);
    } else {
        if (fabsf(volts) > s->voltage_limit)
            volts = volts > 0 ? s->voltage_limit : -s->voltage_limit;
        int16_t millivolts = (int16_t)nearest(1000 * volts);
        board_drive(millivolts);
        if (slot) {
            slot->result.counts = (uint16_t)m->counts;
            slot->result.millivolts = millivolts;
            if (++m->played == m->length)
                enter(m, STATE_SETTLING);
        }
    }
}

void motion_tick(struct motion *m)
{
    uint16_t counter = board_encoder();
    int32_t moved = (int16_t)(counter - m->counter);
    m->counts += (uint32_t)moved;
    m->counter = counter;

    union slot *slot = 0;
    if (motion_powered(m) && ++m->silent > DEAD_MAN)
        trip(m, FAULT_SILENT_HOST);
    switch (m->state) {
    case STATE_SEEKING:
        seek(m);
        break;
    case STATE_RETURNING:
        go_home(m);
        break;
    case STATE_RUNNING:
        if (m->played == m->received) {
            trip(m, FAULT_UNDERRUN);
        } else {
            slot = &m->ring[m->played % MOTION_CAPACITY];
            m->target = slot->command.reference;
        }
        break;
    case STATE_SETTLING: /* a head that is still moving must not coast into the end stop */
        await_rest(m, m->settings.following_limit, STATE_IDLE);
        break;
    default:
        break;
    }
    if (motion_powered(m))
        control(m, slot);
}
