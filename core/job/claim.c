#include "core/job/claim.h"

#include <fcntl.h>

#include <stdlib.h>
#include <string.h>

int rt_claim(struct rt_job *job, enum rt_role role, enum rt_use use, const char *path)
{
    struct rt_buf why = {0};
    int result = path ? rt_files_add(&job->files, role, use, path, &why) : 0;
    return rt_check_why(job, path, &why, "Cannot stat", result);
}

int rt_claim_fd(struct rt_job *job, enum rt_role role, enum rt_use use, int fd, const char *name)
{
    struct rt_buf why = {0};
    int result = rt_files_add_fd(&job->files, role, use, fd, &why);
    return rt_check_why(job, name, &why, "Cannot stat", result);
}

int rt_claim_target(struct rt_job *job, enum rt_role role, const struct rt_target *target)
{
    if (!target)
        return 0;
    int result = rt_files_note_opened(&job->files, role, target->path, target->part, &target->st);
    return result < 0 ? rt_report(job, RT_FATAL, target->path, result, "Cannot stat") : 0;
}

int rt_claim_backup(struct rt_job *job, const struct rt_target *target, struct rt_buf *why)
{
    if (!target || !target->backup)
        return 0;
    struct rt_file_use use;
    int found = rt_files_find(&job->files, AT_FDCWD, target->backup, NULL, &use);
    if (found < 0)
        rt_buf_printf(why, "Cannot stat its backup '%s'", target->backup);
    else if (found)
        rt_buf_printf(why, "Its backup '%s' would overwrite the %s", target->backup,
                      rt_role_name(use.role));
    else if (job->explains)
        rt_report_topic(job, RT_WARN, RT_TOPIC_DIFFERENCE, NULL, 0, "Renaming '%s' to '%s'",
                        target->path, target->backup);
    return found > 0 ? -RT_EEXPLAINED : found;
}

static int claim_volume(struct rt_job *job, const struct rt_archive_options *archive,
                        enum rt_use use, const char *path)
{
    if (!path)
        return rt_claim_fd(job, RT_ROLE_ARCHIVE, use, archive->fd, "-");
    struct rt_location where = {archive->store, path, -1, archive->remote};
    return rt_claim(job, RT_ROLE_ARCHIVE, use, rt_local_path(&where));
}

/* The one beside the archive is used and renewed without being asked for. */
static int claim_index(struct rt_job *job, const struct rt_archive_options *archive,
                       enum rt_use use)
{
    struct rt_location where = rt_archive_location(archive);
    if (archive->index == RT_INDEX_NONE || !(rt_local_path(&where) || archive->index_path))
        return 0;
    char *path = rt_index_path(rt_archive_name(archive), archive->index_path);
    if (!path)
        return rt_job_no_memory(job);
    int result = rt_claim(job, RT_ROLE_INDEX, use == RT_USE_READ ? use : RT_USE_RESERVE, path);
    free(path);
    return result;
}

int rt_claim_archive(struct rt_job *job, const struct rt_archive_options *archive, enum rt_use use)
{
    const struct rt_volume_options *volumes = &archive->volumes;
    int result = claim_volume(job, archive, use, archive->path);
    for (size_t i = 1; result == 0 && i < volumes->name_count; i++)
        result = claim_volume(job, archive, use,
                              strcmp(volumes->names[i], "-") != 0 ? volumes->names[i] : NULL);
    if (result == 0 && volumes->multi)
        result = rt_claim(job, RT_ROLE_VOLUME_NUMBER, RT_USE_WRITE, volumes->number_file);
    return result < 0 ? result : claim_index(job, archive, use);
}

/* A list has been read by now, a restore does not use its snapshot, and an archive of a job's
 * directory often holds that job's log. */
static bool is_replaceable(const struct rt_file_use *use)
{
    return use->role == RT_ROLE_LIST || use->role == RT_ROLE_SNAPSHOT ||
           use->role == RT_ROLE_STDOUT || use->role == RT_ROLE_STDERR;
}

/* A member takes only the name, so another link to one of the job's files may go. */
bool rt_may_replace(struct rt_job *job, int dir, const char *leaf, const char *name)
{
    struct rt_file_use use;
    int found = rt_files_find(&job->files, dir, leaf, NULL, &use);
    if (found == 0 || (found > 0 && is_replaceable(&use)))
        return true;
    if (found < 0) {
        rt_report(job, RT_LOST, name, found, "Cannot stat");
        return false;
    }
    rt_files_spare(&job->files, use.role);
    rt_report(job, RT_LOST, name, 0, "Not restored, since it would overwrite the %s",
              rt_role_name(use.role));
    return false;
}

void rt_report_kept(struct rt_job *job, const char *path, const struct rt_file_use *use)
{
    if (use->role != RT_ROLE_TEMPORARY)
        rt_report(job, RT_WARN, path, 0, "file is the %s; not removed", rt_role_name(use->role));
}

void rt_report_left_out(struct rt_job *job, const char *path, enum rt_role role)
{
    rt_report_topic(job, RT_WARN, RT_TOPIC_IGNORE_ARCHIVE, path, 0, "file is the %s; not dumped",
                    rt_role_name(rt_role_is_report(role) ? role : RT_ROLE_ARCHIVE));
}

int rt_refuse_report(struct rt_job *job, const char *path, enum rt_role role)
{
    rt_files_spare(&job->files, role);
    return rt_fail(job, path, "The %s would overwrite this input", rt_role_name(role));
}
