#include "daemon/array/drive/seeks.h"

#define USUAL_SEEK (12 * MILLISECOND)
#define QUICKEST_SEEK (3 * MILLISECOND / 2)
#define FAR (8 * MIB)
#define SHORT (128 * KIB)

/* A hard disk answers some requests from its cache, and a busy machine makes any disk seem slow. A file has
 * only the word of the device under it, which virtual ones give freely. */
enum { QUICK_IN_A_ROW = 64, QUICK_ON_A_FILE = 2, MOSTLY_SLOW = 32, QUICK_OUTWEIGHS = 4 };

void seeks_init(struct seeks *seeks, const struct disk *disk)
{
    const uint32_t rotational_doubt = disk->file_number ? QUICK_ON_A_FILE : QUICK_IN_A_ROW;
    *seeks = (struct seeks){.believed = disk->rotational,
                            .doubt = disk->rotational ? rotational_doubt : MOSTLY_SLOW,
                            .time = USUAL_SEEK};
}

static void weigh(struct seeks *seeks, bool slow)
{
    if (slow != seeks->believed)
        seeks->evidence++;
    else
        seeks->evidence -=
            seeks->believed ? seeks->evidence : (uint32_t)min_u64(seeks->evidence, QUICK_OUTWEIGHS);
    if (seeks->evidence < seeks->doubt)
        return;
    seeks->believed = slow;
    seeks->evidence = 0;
    seeks->doubt = slow ? QUICK_IN_A_ROW : MOSTLY_SLOW;
}

/* The time since the answer before leaves out the wait in the disk's queue. */
void seeks_note_answer(struct seeks *seeks, const struct disk_io *io, uint64_t started, uint64_t now)
{
    const uint64_t took = now - max_u64(started, seeks->last_answer);
    seeks->last_answer = now;
    seeks->last_write = io->op == DISK_WRITE && !io->durable ? now : seeks->last_write;
    if (io->result < 0 || (io->op != DISK_READ && io->op != DISK_WRITE))
        return;
    const uint64_t distance = max_u64(io->offset, seeks->head) - min_u64(io->offset, seeks->head);
    seeks->head = io->offset + io->length;
    if (distance < FAR || io->length > SHORT || (io->op == DISK_WRITE && !io->durable))
        return;
    weigh(seeks, took >= QUICKEST_SEEK);
    if (took >= QUICKEST_SEEK)
        seeks->time = (7 * seeks->time + min_u64(took, 4 * seeks->time)) / 8;
}
