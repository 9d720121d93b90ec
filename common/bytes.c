#include "common/bytes.h"

void write_bytes(struct writer *writer, const void *bytes, size_t length)
{
    if (length == 0)
        return;
    if (length > writer->capacity - writer->length) {
        writer->capacity = 2 * (writer->length + length);
        writer->data = xrealloc(writer->data, writer->capacity, 1);
    }
    memcpy(writer->data + writer->length, bytes, length);
    writer->length += length;
}

static void write_number(struct writer *writer, uint64_t value, size_t width)
{
    uint8_t bytes[8];
    put_le64(bytes, value);
    write_bytes(writer, bytes, width);
}

void write_u8(struct writer *writer, uint8_t value)
{
    write_number(writer, value, 1);
}

void write_u16(struct writer *writer, uint16_t value)
{
    write_number(writer, value, 2);
}

void write_u32(struct writer *writer, uint32_t value)
{
    write_number(writer, value, 4);
}

void write_u64(struct writer *writer, uint64_t value)
{
    write_number(writer, value, 8);
}

void write_varint(struct writer *writer, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        write_u8(writer, (uint8_t)(value | 0x80));
    write_u8(writer, (uint8_t)value);
}

void write_string(struct writer *writer, const char *text)
{
    write_varint(writer, strlen(text));
    write_bytes(writer, text, strlen(text));
}

void read_bytes(struct reader *reader, void *bytes, size_t length)
{
    if (length == 0)
        return;
    if (reader->failed || length > reader->left) {
        reader->failed = true;
        memset(bytes, 0, length);
        return;
    }
    memcpy(bytes, reader->data, length);
    reader->data += length;
    reader->left -= length;
}

static uint64_t read_number(struct reader *reader, size_t width)
{
    uint8_t bytes[8] = {0};
    read_bytes(reader, bytes, width);
    return get_le64(bytes);
}

uint8_t read_u8(struct reader *reader)
{
    return (uint8_t)read_number(reader, 1);
}

uint16_t read_u16(struct reader *reader)
{
    return (uint16_t)read_number(reader, 2);
}

uint32_t read_u32(struct reader *reader)
{
    return (uint32_t)read_number(reader, 4);
}

uint64_t read_u64(struct reader *reader)
{
    return read_number(reader, 8);
}

uint64_t read_varint(struct reader *reader)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        const uint8_t byte = read_u8(reader);
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return value;
    }
    reader->failed = true;
    return 0;
}

char *read_string(struct reader *reader, size_t longest)
{
    uint64_t length = read_varint(reader);
    if (length > longest || length > reader->left) {
        reader->failed = true;
        length = 0;
    }
    char *const text = xcalloc(length + 1, 1);
    read_bytes(reader, text, length);
    return text;
}
