#include "frame.h"

#include <string.h>

/* zlib's CRC-32, four bits at a time: a table for whole bytes would take an eighth of the RAM. */
static uint32_t crc32(const uint8_t *bytes, uint8_t length)
{
    static const uint32_t table[16] = {
        0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4,
        0x4DB26158, 0x5005713C, 0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C,
        0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
    };
    uint32_t crc = 0xFFFFFFFF;
    while (length--) {
        crc ^= *bytes++;
        crc = (crc >> 4) ^ table[crc & 15];
        crc = (crc >> 4) ^ table[crc & 15];
    }
    return ~crc;
}

/* In place. Each code byte is the distance to the next one, which stands for a zero. */
static bool cobs_decode(uint8_t *bytes, uint8_t length)
{
    uint16_t code_at = bytes[0];
    for (uint8_t i = 1; i < length; i++) {
        uint8_t byte = bytes[i];
        if (i == code_at) {
            code_at += byte;
            byte = 0;
        }
        bytes[i - 1] = byte;
    }
    return code_at == length;
}

uint8_t frame_read(struct frame_reader *reader, uint8_t byte)
{
    if (byte != 0) {
        if (reader->length < sizeof reader->bytes)
            reader->bytes[reader->length++] = byte;
        else
            reader->overflowed = true;
        return 0;
    }
    uint8_t encoded = reader->overflowed ? 0 : reader->length;
    reader->length = 0;
    reader->overflowed = false;
    if (encoded <= 1 + FRAME_CRC_BYTES || !cobs_decode(reader->bytes, encoded))
        return 0;
    uint8_t length = (uint8_t)(encoded - 1 - FRAME_CRC_BYTES);
    return crc32(reader->bytes, length) == get_u32(reader->bytes + length) ? length : 0;
}

static uint8_t *push(struct frame_writer *writer, uint8_t byte)
{
    uint8_t *slot = &writer->bytes[writer->head++ % sizeof writer->bytes];
    *slot = byte;
    return slot;
}

void frame_write(struct frame_writer *writer, uint8_t *message, uint8_t length)
{
    uint16_t waiting = (uint16_t)(writer->head - writer->tail);
    if (waiting + length + FRAME_CRC_BYTES + 3 > (int)sizeof writer->bytes)
        return;
    put_u32(message + length, crc32(message, length));
    push(writer, 0);
    uint8_t *code = push(writer, 1);
    for (uint8_t i = 0; i < length + FRAME_CRC_BYTES; i++) {
        if (message[i] == 0) {
            code = push(writer, 1);
        } else {
            push(writer, message[i]);
            ++*code;
        }
    }
    push(writer, 0);
}

int frame_next(struct frame_writer *writer)
{
    return writer->head == writer->tail ? -1 : writer->bytes[writer->tail++ % sizeof writer->bytes];
}

uint16_t get_u16(const uint8_t *at)
{
    return (uint16_t)(at[0] | (uint16_t)at[1] << 8);
}

uint32_t get_u32(const uint8_t *at)
{
    return get_u16(at) | (uint32_t)get_u16(at + 2) << 16;
}

float get_f32(const uint8_t *at)
{
    uint32_t bits = get_u32(at);
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

uint8_t *put_u16(uint8_t *at, uint16_t value)
{
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
    return at + 2;
}

uint8_t *put_u32(uint8_t *at, uint32_t value)
{
    return put_u16(put_u16(at, (uint16_t)value), (uint16_t)(value >> 16));
}
