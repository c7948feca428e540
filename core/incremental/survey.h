/* The first pass of an incremental dump: what each directory holds, which directory of the last
 * dump it carries on from, and which files must be packed. A dumpdir comes before the files that
 * it names and the renames before everything, so no byte can be written until this is done. */
#pragma once

#include "core/format/dumpdir.h"
#include "core/incremental/clock.h"
#include "core/incremental/history.h"
#include "core/names/operand.h"
#include "core/scan/member.h"
#include "core/scan/options.h"
#include "io/fs/spool.h"

/* Letters of our own. The dumpdir has their capitals, and the snapshot leaves them out, so the
 * next dump takes such a file for new. */
#define RT_TO_DUMP 'y' /* becomes RT_DUMPED once the archive holds it whole */
#define RT_PASSED_OVER 'n'

struct rt_surveyed {
    struct rt_snapshot_dir dir; /* without `entries` */
    struct rt_buf text;
    struct rt_dumpdir entries;
    struct rt_surveyed *parent; /* NULL for an operand */
    struct rt_surveyed *next;   /* parents come before their children */
    const char *leaf;
    struct rt_past *origin;      /* NULL if it is new */
    struct rt_past *predecessor; /* what a restore finds at its path, once the renames are done */
    bool moved, evicts;
    char name[];
};

/* Set the first five fields and zero the rest. */
struct rt_survey {
    struct rt_job *job;
    const struct rt_pack_options *options;
    struct rt_history *history;
    struct rt_dump_clock *clock; /* NULL if no snapshot is kept */
    bool check_device;

    struct rt_spool *members; /* stored members, in the order of the archive */
    struct rt_map dirs;       /* a path's key, to a pointer to its rt_surveyed */
    struct rt_surveyed *first, *last;
    /* The operand that takes the renames, and then goes first. GNU tar skips them unless it
     * already exists. */
    struct rt_surveyed *carrier;
    /* By key, the operands that are to be packed and that no surveyed directory lists. Each value
     * is one of the letters. */
    struct rt_map loose;
    struct rt_buf key;
};

/* Returns 0 or a reported error. */
int rt_survey_run(struct rt_survey *survey, struct rt_operands *operands, const char *beside);
void rt_survey_free(struct rt_survey *survey);

/* Shows a member to the clock. Returns 0 or -ENOMEM. */
int rt_survey_observe(struct rt_survey *survey, const struct rt_member *member);

/* NULL if that directory was not surveyed. */
struct rt_surveyed *rt_survey_find(struct rt_survey *survey, const char *path);
/* The letter that stands for a file, or NULL. */
char *rt_survey_letter(struct rt_survey *survey, const char *path);
