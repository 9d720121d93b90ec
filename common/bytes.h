/* Little-endian fields, and cursors that write and read sequences of them. */
#pragma once

#include "common/util.h"

#include <endian.h>
#include <string.h>

static inline void put_le64(void *at, uint64_t value)
{
    value = htole64(value);
    memcpy(at, &value, sizeof value);
}

static inline uint64_t get_le64(const void *at)
{
    uint64_t value;
    memcpy(&value, at, sizeof value);
    return le64toh(value);
}

/* Starts zeroed and grows. The owner frees `data`. */
struct writer {
    uint8_t *data;
    size_t length, capacity;
};

void write_bytes(struct writer *writer, const void *bytes, size_t length);
void write_u8(struct writer *writer, uint8_t value);
void write_u16(struct writer *writer, uint16_t value);
void write_u32(struct writer *writer, uint32_t value);
void write_u64(struct writer *writer, uint64_t value);
void write_varint(struct writer *writer, uint64_t value);   /* LEB128 */
void write_string(struct writer *writer, const char *text); /* varint length, then the bytes */

/* Reading past the end gives zeroes and sets `failed`, so a decoder can check once. */
struct reader {
    const uint8_t *data;
    size_t left;
    bool failed;
};

void read_bytes(struct reader *reader, void *bytes, size_t length);
uint8_t read_u8(struct reader *reader);
uint16_t read_u16(struct reader *reader);
uint32_t read_u32(struct reader *reader);
uint64_t read_u64(struct reader *reader);
uint64_t read_varint(struct reader *reader);
char *read_string(struct reader *reader, size_t longest); /* allocated; empty on failure */
