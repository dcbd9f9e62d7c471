/* USART0 as the ATmega2560's data sheet has it. simavr's own takes 11 bits a byte and queues 64
 * bytes, which hides overruns. The chip takes 10, and holds two bytes and its shift register. */
#ifndef UART_H
#define UART_H

#include <stdbool.h>
#include <stdint.h>

#include <simavr/sim_avr.h>

struct queue {
    uint8_t bytes[1 << 16];
    uint16_t head, tail;
};

struct uart {
    avr_t *avr;
    avr_int_vector_t *received, *emptied;
    struct queue from_host, to_host;
    uint32_t host_baud;
    uint8_t held[3], holding;     /* the receiver's two-byte buffer, then its shift register */
    uint8_t sending[2], unsent;   /* the transmitter's shift register, then its buffer */
    bool arriving, overrun, transmitted;
    avr_cycle_count_t arrives, leaves;
    uint32_t overruns;
};

void uart_attach(struct uart *uart, avr_t *avr);
void uart_reset(struct uart *uart);

/* Move the bytes that are due, and return the cycle at which more may be. */
avr_cycle_count_t uart_advance(struct uart *uart);

avr_int_vector_t *find_vector(avr_t *avr, uint8_t number);

#endif
