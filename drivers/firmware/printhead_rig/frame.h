/* Framing: a zero, COBS(message, CRC-32), a zero. docs/serial-protocol.md is the reference. */
#ifndef FRAME_H
#define FRAME_H

#include <stdbool.h>
#include <stdint.h>

#define FRAME_MAX_MESSAGE 120
#define FRAME_CRC_BYTES 4

struct frame_reader {
    /* COBS adds one byte to anything shorter than 254. */
    uint8_t bytes[FRAME_MAX_MESSAGE + FRAME_CRC_BYTES + 1];
    uint8_t length;
    bool overflowed;
};

/* A ring of bytes that wait for the serial port. */
struct frame_writer {
    uint8_t bytes[512];
    uint16_t head, tail;
};

/* The length of the sound message that this byte completes, now in reader->bytes, or else 0. */
uint8_t frame_read(struct frame_reader *reader, uint8_t byte);

/* Queue a whole frame, or drop it if there is no room. `message` needs room for the CRC. */
void frame_write(struct frame_writer *writer, uint8_t *message, uint8_t length);

/* The next byte to send, or -1. */
int frame_next(struct frame_writer *writer);

/* Little-endian fields, at any alignment. */
uint16_t get_u16(const uint8_t *at);
uint32_t get_u32(const uint8_t *at);
float get_f32(const uint8_t *at);
uint8_t *put_u16(uint8_t *at, uint16_t value);
uint8_t *put_u32(uint8_t *at, uint32_t value);

#endif
