/* The host's commands. Each is safe to repeat. docs/serial-protocol.md is the reference. */
#include "rig.h"

#include "board.h"

#define VERSION 1
#define REPLY 0x80
#define REQUEST_HEADER 5
#define REPLY_HEADER 16
#define SETTINGS_BYTES 60
#define EXCHANGE_HEADER 9
#define COMMAND_BYTES 6
#define MAX_RESULTS 24

enum command { HELLO = 1, CONFIGURE, PREPARE, EXCHANGE, START, ABORT };
enum outcome { DONE, MALFORMED, WRONG_STATE, WRONG_TAG, BAD_VALUE };

static enum outcome configure(struct rig *rig, const uint8_t *body)
{
    union { struct settings named; float values[SETTINGS_BYTES / 4]; } settings;
    if (motion_powered(&rig->motion))
        return WRONG_STATE;
    for (uint8_t i = 0; i < SETTINGS_BYTES / 4; i++)
        settings.values[i] = get_f32(body + 4 * i);
    return motion_configure(&rig->motion, &settings.named) ? DONE : BAD_VALUE;
}

static enum outcome prepare(struct rig *rig, uint16_t tag, uint32_t length)
{
    if (tag == 0 || length == 0)
        return BAD_VALUE;
    if (tag == rig->tag) /* a copy must not move the head again */
        return DONE;
    if (rig->motion.state != STATE_IDLE)
        return WRONG_STATE;
    rig->tag = tag;
    motion_prepare(&rig->motion, length);
    return DONE;
}

static enum outcome exchange(struct motion *m, const uint8_t *body, uint8_t size, uint8_t **out)
{
    uint32_t index = get_u32(body), first = get_u32(body + 4);
    uint8_t count = body[8];
    bool held = first <= m->played && count <= m->played - first
        && m->received - first <= MOTION_CAPACITY;
    if (count > MAX_RESULTS || (count && !held))
        return BAD_VALUE;
    for (; count; count--, first++) {
        const union slot *slot = &m->ring[first % MOTION_CAPACITY];
        *out = put_u16(put_u16(*out, slot->result.counts), (uint16_t)slot->result.millivolts);
    }
    /* Only the very next sample is taken. The reply tells the host where to go on. */
    for (uint8_t at = EXCHANGE_HEADER; at < size && index <= m->received; at += COMMAND_BYTES) {
        if (index++ == m->received && m->received < m->length
            && m->received - m->played < MOTION_CAPACITY) {
            union slot *slot = &m->ring[m->received++ % MOTION_CAPACITY];
            slot->command.reference = get_f32(body + at);
            slot->command.millivolts = (int16_t)get_u16(body + at + 4);
        }
    }
    return DONE;
}

static enum outcome start(struct motion *m)
{
    if (m->state == STATE_READY)
        m->state = STATE_RUNNING;
    return m->state == STATE_RUNNING || m->played > 0 ? DONE : WRONG_STATE;
}

static enum outcome obey(struct rig *rig, const uint8_t *message, uint8_t length, uint8_t **out)
{
    const uint8_t *body = message + REQUEST_HEADER;
    uint8_t size = (uint8_t)(length - REQUEST_HEADER);
    uint16_t tag = get_u16(message + 3);
    bool ours = tag != 0 && tag == rig->tag;
    switch (message[0]) {
    case HELLO:
        *out = put_u16(put_u16(*out, VERSION), BOARD_PERIOD_US);
        *out = put_u16(put_u16(*out, MOTION_CAPACITY), board_supply_millivolts());
        return DONE;
    case CONFIGURE:
        return size == SETTINGS_BYTES ? configure(rig, body) : MALFORMED;
    case PREPARE:
        return size == 4 ? prepare(rig, tag, get_u32(body)) : MALFORMED;
    case EXCHANGE:
        if (size < EXCHANGE_HEADER || (size - EXCHANGE_HEADER) % COMMAND_BYTES)
            return MALFORMED;
        return ours ? exchange(&rig->motion, body, size, out) : WRONG_TAG;
    case START:
        return ours ? start(&rig->motion) : WRONG_TAG;
    case ABORT:
        motion_abort(&rig->motion);
        return DONE;
    default:
        return MALFORMED;
    }
}

void rig_receive(struct rig *rig, uint8_t byte)
{
    const uint8_t *message = rig->reader.bytes;
    uint8_t length = frame_read(&rig->reader, byte);
    if (length < REQUEST_HEADER || message[0] & REPLY) /* a loose wire can echo our own reply */
        return;

    struct motion *m = &rig->motion;
    uint8_t reply[FRAME_MAX_MESSAGE + FRAME_CRC_BYTES] = {message[0] | REPLY, message[1], message[2]};
    uint8_t *end = reply + REPLY_HEADER;
    board_lock();
    reply[5] = (uint8_t)obey(rig, message, length, &end);
    /* Only the host that owns the trial keeps the motor on. */
    if (get_u16(message + 3) == rig->tag)
        m->silent = 0;
    put_u16(reply + 3, rig->tag);
    reply[6] = (uint8_t)m->state;
    reply[7] = (uint8_t)m->fault;
    put_u32(put_u32(reply + 8, m->received), m->played);
    board_unlock();
    frame_write(&rig->writer, reply, (uint8_t)(end - reply));
}

int rig_transmit(struct rig *rig)
{
    return frame_next(&rig->writer);
}

void rig_tick(struct rig *rig)
{
    motion_tick(&rig->motion);
}
