/* An output file that replaces its predecessor only when it is complete.
 *
 * It is written as a part file, locked against a second job, and renamed. Where a rename would lose
 * something (other links, an owner, striping set on an empty file) or cannot work, it is NAME
 * itself, opened but not yet truncated. */
#pragma once

#include "io/fs/backup_name.h"
#include "io/fs/filesystem.h"
#include "io/store/part.h"

/* The name under which a complete file waits for the others that it is to appear with. */
#define RT_STAGED_SUFFIX ".ringtar.new"

struct rt_target {
    int fd;
    int lock_fd;     /* a duplicate that holds the lock from the checked close until the rename */
    int folder_lock; /* if positive, what rt_lock_archive needs besides */
    int old_lock;    /* if positive, what rt_lock_predecessor gave */
    char *backup;    /* the name that the predecessor gets, or NULL */
    char *path;      /* NAME, with symlinks followed; once it is staged, that name */
    char *part;      /* NULL when writing in place, and once published */
    struct stat st;  /* of `fd`, when it was opened */
    struct stat old; /* of what had the name; st_nlink is 0 if nothing did */
    struct rt_write_limits limits;
    bool in_place;
    bool stage;      /* as in the options */
    bool unfinished; /* NAME was made by this job, and is not published yet */
    bool keep;       /* an unfinished file stays, for a later job to adopt */
};

struct rt_target_options {
    const char *note; /* unless NULL, what the file starts with until it is complete */
    /* Unless NULL, the file gets the permissions of this archive, or of its part file. */
    const char *archive;
    const struct rt_write_limits *limits; /* of its directory; NULL: find them out */
    /* Publishing gives a part file only the staged name. What has NAME must stay as it is until
     * then, even at the price of its other links or its owner. */
    bool stage;
    /* A predecessor is kept under another name, so it is never written in place. */
    struct rt_backup_naming backups;
    bool has_lock; /* the job has locked the predecessor already */
};

/* These return 0 or a negative errno, and may say in `why` what failed. With -RT_EEXPLAINED, `why`
 * has the whole story. Call rt_target_free even if opening fails. */
int rt_target_open(struct rt_target *target, const char *path,
                   const struct rt_target_options *options, struct rt_buf *why);
/* Takes over what an earlier job left: the part file or, if `in_place`, NAME. The caller must make
 * sure that it is that job's file. -ENOENT: there is no such regular file. */
int rt_target_adopt(struct rt_target *target, const char *path, bool in_place, struct rt_buf *why);
/* Syncs if asked, closes, and gives the file its name. */
int rt_target_publish(struct rt_target *target, bool sync, struct rt_buf *why);
/* The staged name of `path`, beside what its symlinks lead to, to be freed. NULL: no memory. */
char *rt_staged_name(const char *path);
/* Renames a regular file, unless something has the name `aside`. Returns whether it did. */
bool rt_move_aside(const char *path, const char *aside);
/* Removes a file that it made and that was not published, unless it is to be kept. */
void rt_target_free(struct rt_target *target);
