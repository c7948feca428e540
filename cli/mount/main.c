/* ringtar-mount: shows an archive or a set as a read-only tree. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/limits.h"
#include "cli/mount/requests.h"
#include "cli/text/quote.h"
#include "cli/text/units.h"
#include "io/web/store.h"

#define PROGRAM "ringtar-mount"

enum { FAILURE = 2, ANSWERED = -1, IDLE_THREADS = 16 };

static const char help[] =
    "Usage: " PROGRAM " [OPTION...] ARCHIVE DIR\n"
    "Shows an archive, or a set named by its pattern or its list, as a read-only tree in\n"
    "the empty directory DIR. It returns once the tree is there. 'fusermount3 -u DIR' ends it.\n"
    "\n"
    "  -f, --foreground       stay, and report damage as it is met\n"
    "  -i, --ignore-zeros     read past blocks of zeros, as in joined archives\n"
    "      --allow-other      let other users in, within the members' modes\n"
    "      --cache-size=SIZE  memory for index pages and decoded frames (default 64M)\n"
    "      --generation=N     show a set as it was after run N, counted from 1\n"
    "      --no-index         scan the archive, and use no checksums\n"
    "      --help\n"
    "      --version\n";

struct options {
    const char *archive, *directory;
    bool foreground, allow_other;
    int parent; /* what fork_early() gave, unless in the foreground */
};

static int complain(const char *subject, const char *cause)
{
    struct rt_charset charset = {0};
    struct rt_buf text = {0};
    rt_escape_path(&text, &charset, subject);
    fprintf(stderr, PROGRAM ": %s: %s\n", rt_buf_str(&text), cause);
    rt_buf_free(&text);
    rt_charset_free(&charset);
    return FAILURE;
}

static void show_problem(void *context, const ringtar_problem *problem)
{
    bool *told_error = context;
    if (ringtar_problem_severity(problem) >= RINGTAR_SEVERITY_ERROR)
        *told_error = true;
    fprintf(stderr, PROGRAM ": %s\n", ringtar_problem_message(problem));
}

static int refuse_usage(void)
{
    fputs("Try '" PROGRAM " --help' for more information.\n", stderr);
    return FAILURE;
}

static int answer(const char *text)
{
    return fputs(text, stdout) < 0 || fflush(stdout) ? complain("stdout", strerror(errno))
                                                     : ANSWERED;
}

static int set_cache_size(ringtar_job *job, const char *text)
{
    uint64_t size;
    if (rt_parse_size(text, &size) && size <= INT64_MAX &&
        ringtar_set(job, RINGTAR_OPT_CACHE_SIZE, (int64_t)size) == 0)
        return 0;
    return complain(text, "Not a size for --cache-size, such as 256M");
}

static int set_generation(ringtar_job *job, const char *text)
{
    char *end;
    long long number = strtoll(text, &end, 10);
    if (number > 0 && !*end && ringtar_set(job, RINGTAR_OPT_GENERATION, number) == 0)
        return 0;
    return complain(text, "Not a number for --generation, which counts from 1");
}

static int parse(int argc, char **argv, struct options *options, ringtar_job *job)
{
    static const struct option table[] = {
        {"foreground", no_argument, NULL, 'f'},
        {"ignore-zeros", no_argument, NULL, 'i'},
        {"allow-other", no_argument, NULL, 'a'},
        {"cache-size", required_argument, NULL, 'c'},
        {"no-index", no_argument, NULL, 'n'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'v'},
        {"generation", required_argument, NULL, 'g'},
        {0},
    };
    opterr = 0;
    for (int option; (option = getopt_long(argc, argv, ":fi", table, NULL)) != -1;) {
        switch (option) {
        case 'f':
            options->foreground = true;
            break;
        case 'i':
            ringtar_set(job, RINGTAR_OPT_IGNORE_ZEROS, 1);
            break;
        case 'a':
            options->allow_other = true;
            break;
        case 'c':
            if (set_cache_size(job, optarg))
                return FAILURE;
            break;
        case 'g':
            if (set_generation(job, optarg))
                return FAILURE;
            break;
        case 'n':
            ringtar_set(job, RINGTAR_OPT_INDEX, RINGTAR_INDEX_NONE);
            break;
        case 'h':
            return answer(help);
        case 'v':
            return answer(PROGRAM " " RINGTAR_VERSION "\n");
        case ':':
            complain(argv[optind - 1], "The option needs a value");
            return refuse_usage();
        default:
            complain(optopt ? (char[]){'-', (char)optopt, 0} : argv[optind - 1], "No such option");
            return refuse_usage();
        }
    }
    if (argc - optind != 2) {
        fputs(PROGRAM ": Give an archive and a directory\n", stderr);
        return refuse_usage();
    }
    options->archive = argv[optind];
    options->directory = argv[optind + 1];
    return 0;
}

/* A mount hides what was there, which could even be a shard that it needs. */
static int require_empty(const char *path)
{
    DIR *directory = opendir(path);
    if (!directory)
        return complain(path, strerror(errno));
    const struct dirent *entry;
    while ((entry = readdir(directory)) &&
           (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, "..")))
        continue;
    bool empty = !entry;
    closedir(directory);
    return empty ? 0 : complain(path, "Cannot mount on a directory that is not empty");
}

static struct fuse_session *new_session(const struct options *options, struct rt_mount *mount)
{
    /* The archive's name is left out, since every user can read the table of mounts. */
    char *words[] = {PROGRAM, "-oro,nosuid,nodev,fsname=ringtar,subtype=ringtar",
                     "-oallow_other,default_permissions"};
    struct fuse_args args = FUSE_ARGS_INIT(options->allow_other ? 3 : 2, words);
    struct fuse_session *session =
        fuse_session_new(&args, &rt_mount_requests, sizeof rt_mount_requests, mount);
    fuse_opt_free_args(&args);
    return session;
}

/* Forks before there is any thread, since one could hold a lock at that moment. Returns, in the
 * child alone, the descriptor for detach(). */
static int fork_early(void)
{
    int ends[2], status;
    pid_t child = pipe2(ends, O_CLOEXEC) < 0 ? -1 : fork();
    if (child < 0)
        _exit(complain("Cannot start a process", strerror(errno)));
    close(ends[child ? 1 : 0]);
    if (!child)
        return ends[1];
    char mounted;
    if (read(ends[0], &mounted, 1) == 1)
        _exit(0);
    _exit(waitpid(child, &status, 0) == child && WIFEXITED(status) ? WEXITSTATUS(status) : FAILURE);
}

/* Lets the waiting parent return. */
static bool detach(int parent)
{
    int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    if (null < 0 || setsid() < 0)
        return false;
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        dup2(null, fd);
    close(null);
    return write(parent, "", 1) == 1 && close(parent) == 0;
}

static int serve(const struct options *options, struct rt_mount *mount)
{
    /* libfuse unmounts by this path, after the process has left its directory. */
    char *directory = realpath(options->directory, NULL);
    if (!directory)
        return complain(options->directory, strerror(errno));
    struct fuse_session *session = mount->ahead.session = new_session(options, mount);
    int status = FAILURE;
    if (session && fuse_set_signal_handlers(session) == 0) {
        if (fuse_session_mount(session, directory) == 0) {
            struct fuse_loop_config config = {.max_idle_threads = IDLE_THREADS};
            if (chdir("/") == 0 && (options->foreground || detach(options->parent)) &&
                fuse_session_loop_mt(session, &config) >= 0)
                status = 0;
            fuse_session_unmount(session);
        }
        fuse_remove_signal_handlers(session);
    }
    if (session)
        fuse_session_destroy(session);
    free(directory);
    return status ? complain(options->directory, "Cannot serve a mount there") : 0;
}

static int mount_archive(const struct options *options, ringtar_job *job)
{
    bool told_error = false;
    ringtar_archive *archive = NULL;
    struct rt_mount mount = {.ahead.lock = PTHREAD_MUTEX_INITIALIZER};
    ringtar_on_problem(job, show_problem, &told_error);
    int error = ringtar_set_archive(job, options->archive);
    if (!error)
        error = ringtar_set(job, RINGTAR_OPT_URLS, true);
    if (!error)
        error = ringtar_archive_open(job, &archive);
    if (!error)
        error = rt_tree_init(&mount.tree, archive);
    int status = FAILURE;
    if (!error) {
        if (mount.tree.broken_links)
            fprintf(stderr,
                    PROGRAM ": Hard links left out, since the archive lacks their targets: %" PRIu64
                            "\n",
                    mount.tree.broken_links);
        status = serve(options, &mount);
    } else {
        if (!told_error && error != -ENOMEM && ringtar_archive_problem())
            show_problem(&told_error, ringtar_archive_problem());
        complain(rt_is_url(options->archive) ? options->directory : options->archive,
                 told_error ? "Not mounted" : strerror(-error));
    }
    rt_tree_free(&mount.tree);
    ringtar_archive_close(archive);
    return status;
}

int main(int argc, char **argv)
{
    if (!rt_fill_standard_descriptors())
        return FAILURE;
    rt_limits_adapt();
    struct options options = {0};
    ringtar_job *job = ringtar_job_new();
    int status =
        job ? parse(argc, argv, &options, job) : complain("Cannot start", strerror(ENOMEM));
    if (status == 0)
        status = require_empty(options.directory);
    if (status == 0 && !options.foreground)
        options.parent = fork_early();
    if (status == 0)
        status = mount_archive(&options, job);
    ringtar_job_free(job);
    return status == ANSWERED ? 0 : status;
}
