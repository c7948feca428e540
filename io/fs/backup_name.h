/* The name under which --backup keeps a file that is about to be replaced. */
#pragma once

enum rt_backup_kind {
    RT_BACKUP_NONE,
    RT_BACKUP_SIMPLE,   /* NAME and the suffix */
    RT_BACKUP_EXISTING, /* numbered if the file has numbered backups, or else simple */
    RT_BACKUP_NUMBERED, /* NAME.~N~, one above the highest */
};

struct rt_backup_naming {
    enum rt_backup_kind kind;
    const char *suffix; /* not empty, and without a slash; NULL if the user has chosen nothing */
};

/* Gives what to append to `path`, which is relative to `dir`, in *out, to be freed. Returns 0 or a
 * negative errno. */
int rt_backup_suffix(const struct rt_backup_naming *naming, int dir, const char *path, char **out);
