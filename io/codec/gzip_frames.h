/* Frames in anybody's gzip stream: cutting it into them as it is decoded, and decoding one.
 *
 * A frame starts at a block, or within one after a match. Its `window` is empty at the start of a
 * member, and in the frames that we write. docs/internals/layouts.md gives the bytes of any other.
 */
#pragma once

#include "io/codec/inflater.h"

/* For the codec table. */
int rt_gzip_decode(void **decoder, struct rt_decoding *run);
void rt_gzip_free_decoder(void *decoder);

/* It walks the blocks just ahead of the inflater, which must stop wherever it says. */
struct rt_gzip_cutter;

/* Both are borrowed. NULL: out of memory. Free it with rt_gzip_cutter_free, which accepts NULL. */
struct rt_gzip_cutter *rt_gzip_cutter_new(const struct rt_inflater *inflater,
                                          struct rt_frame_listener *listener);
void rt_gzip_cutter_free(struct rt_gzip_cutter *cutter);
/* Give it each piece of input before the inflater has it, and all the output. */
void rt_gzip_cutter_input(struct rt_gzip_cutter *cutter, const char *data, size_t len);
void rt_gzip_cutter_output(struct rt_gzip_cutter *cutter, const char *data, size_t len);
/* A member's first block starts at this offset of the stream. */
void rt_gzip_cutter_begin(struct rt_gzip_cutter *cutter, uint64_t offset);
/* How much the inflater's next step may give; 0 if the cutter needs input. */
size_t rt_gzip_cutter_room(struct rt_gzip_cutter *cutter);
/* Ends without a whole list of frames. */
void rt_gzip_cutter_give_up(struct rt_gzip_cutter *cutter);
/* The last member ends at this offset. */
void rt_gzip_cutter_end(struct rt_gzip_cutter *cutter, uint64_t offset);
