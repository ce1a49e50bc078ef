#include "helper.h"

#include "log.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#ifndef SOCKET_PATH
#define SOCKET_PATH "/run/osmo-remsim/ifd.sock"
#endif
#define SOCKET_UNIT "osmo-remsim-ifd.socket"
/* The administrator's own version of the service, below /etc or /run. With ".d", its drop-ins. */
#define OWN_SERVICE "/systemd/system/osmo-remsim-ifd@.service"
#define OPTIONS_VARIABLE "OSMO_REMSIM_IFD_OPTIONS"
#define MAX_OPTIONS 1024
#define MAX_VARIABLES 1024
#define EXIT_GRACE_MS 2000

/*
 * Every reader tries again and again, so each cause of failure is logged only once. A success arms
 * the line again.
 */
static atomic_bool said_cannot_connect, said_needs_socket, said_cannot_spawn;
/* The socket goes away whenever its unit is stopped, but the service's options still hold. */
static atomic_bool has_seen_socket;

/*
 * Where to look for the executable: beside this library, beside the symbolic link that it was
 * loaded through, and in the prefix.
 */
static char directories[3][PATH_MAX] = { "", "", PREFIX "/bin" };

/* Runs at load time, because a relative LIBPATH changes its meaning with the working directory. */
__attribute__((constructor)) static void find_directories(void)
{
	Dl_info self;
	char path[PATH_MAX];
	if (!dladdr(directories, &self))
		return;
	if (realpath(self.dli_fname, path))
		strcpy(directories[0], dirname(path));
	if (realpath(dirname(strdupa(self.dli_fname)), path))
		strcpy(directories[1], path);
}

/* If pcscd runs with a standard stream closed, a new descriptor must not take its place. */
static int above_stderr(int fd)
{
	if (fd < 0 || fd > STDERR_FILENO)
		return fd;
	int moved = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
	close(fd);
	return moved;
}

int helper_connect(void)
{
	struct sockaddr_un address = { AF_UNIX, SOCKET_PATH };
	/* Not blocking at first: a listener that accepts nothing would hold connect() for ever. */
	int fd = above_stderr(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
	if (fd < 0)
		return -1;
	if (connect(fd, (struct sockaddr *)&address, sizeof address) == 0 && !fcntl(fd, F_SETFL, 0)) {
		said_cannot_connect = said_needs_socket = false;
		has_seen_socket = true;
		return fd;
	}
	if (errno != ENOENT && !atomic_exchange(&said_cannot_connect, true))
		log_error("Cannot connect to " SOCKET_PATH ": %m");
	close(fd);
	return -1;
}

/*
 * A pcscd that was started with stderr closed has its own signal pipe on descriptor 2. It would
 * take a helper's log line for a signal and exit. Such a pipe shows by its read end, on 0 to 2.
 */
static bool has_stderr(void)
{
	struct stat ours, other;
	if (fstat(STDERR_FILENO, &ours))
		return false;
	for (int fd = 0; fd <= STDERR_FILENO && S_ISFIFO(ours.st_mode); fd++)
		if (!fstat(fd, &other) && other.st_ino == ours.st_ino &&
		    (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDONLY)
			return false;
	return true;
}

/* Runs the helper on `fd`, with none of pcscd's descriptors but stderr. Returns an errno. */
static int run(char *path, const char *options, int fd, pid_t *pid)
{
	char *argv[MAX_OPTIONS / 2 + 3] = { path, "client-ifd" }, *rest = strdupa(options);
	for (int i = 2; (argv[i] = strtok_r(rest, " \t\n", &rest));)
		i++;
	/* What is preloaded into pcscd, such as a sanitizer, is not meant for the helper. */
	char *env[MAX_VARIABLES + 1] = { NULL };
	for (int from = 0, to = 0; environ && environ[from] && to < MAX_VARIABLES; from++)
		if (strncmp(environ[from], "LD_PRELOAD=", strlen("LD_PRELOAD=")))
			env[to++] = environ[from];

	posix_spawn_file_actions_t files;
	posix_spawnattr_t attributes;
	sigset_t none, all;
	sigemptyset(&none);
	sigfillset(&all);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, &none);
	posix_spawnattr_setsigdefault(&attributes, &all);
	/* A session of its own keeps Ctrl-C from the helper. pcscd gets it, and closes its readers. */
	posix_spawnattr_setflags(&attributes,
				 POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSID);
	posix_spawn_file_actions_init(&files);
	int error = posix_spawn_file_actions_adddup2(&files, fd, STDIN_FILENO);
	error = error ?: posix_spawn_file_actions_adddup2(&files, fd, STDOUT_FILENO);
	if (!error && !has_stderr())
		error = posix_spawn_file_actions_addopen(&files, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
	error = error ?: posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
	error = error ?: posix_spawn(pid, path, &files, &attributes, argv, env);
	posix_spawn_file_actions_destroy(&files);
	posix_spawnattr_destroy(&attributes);
	return error;
}

/* Whether the service is in use on this host, or may be, though it cannot be reached now. */
static bool has_service(void)
{
	struct stat file;
	if (stat(SOCKET_PATH, &file) ? errno != ENOENT : S_ISSOCK(file.st_mode))
		return true;
	return has_seen_socket || !stat("/etc" OWN_SERVICE, &file) || !stat("/etc" OWN_SERVICE ".d", &file) ||
	       !stat("/run" OWN_SERVICE, &file) || !stat("/run" OWN_SERVICE ".d", &file);
}

/* V8 needs memory that is writable and executable, and a child inherits a ban on that. */
static bool can_compile(void)
{
	void *page = mmap(NULL, 1, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (page == MAP_FAILED)
		return errno != EPERM && errno != EACCES;
	munmap(page, 1);
	return true;
}

bool helper_can_spawn(void)
{
	const char *obstacle = NULL;
	if (!can_compile())
		obstacle = "pcscd runs with MemoryDenyWriteExecute";
	else if (has_service())
		obstacle = "it could lack the service's options, such as --identity";
	if (obstacle && !atomic_exchange(&said_needs_socket, true))
		log_error("Cannot start a helper, because %s: "
			  "run \"systemctl enable --now " SOCKET_UNIT "\"", obstacle);
	return !obstacle;
}

/* Runs the first executable that can be run. If there is none, it says why in `problem`. */
static bool run_any(const char *options, int fd, pid_t *pid, char *problem, size_t room)
{
	snprintf(problem, room, "enable " SOCKET_UNIT ", or put osmo-remsim in %.400s or %.400s",
		 directories[0], directories[2]);
	for (int i = 0; i < 3; i++) {
		char path[PATH_MAX + sizeof "/osmo-remsim"];
		strcat(strcpy(path, directories[i]), "/osmo-remsim");
		int error = *directories[i] ? run(path, options, fd, pid) : ENOENT;
		if (!error)
			return true;
		if (error != ENOENT)
			snprintf(problem, room, "cannot run %.800s: %s", path, strerror(error));
	}
	return false;
}

int helper_spawn(pid_t *pid)
{
	const char *options = getenv(OPTIONS_VARIABLE) ?: "";
	char problem[900];
	int pair[2] = { -1, -1 };
	bool started = false;
	if (strlen(options) > MAX_OPTIONS)
		snprintf(problem, sizeof problem, OPTIONS_VARIABLE " is longer than %d characters", MAX_OPTIONS);
	else if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) ||
		 (pair[0] = above_stderr(pair[0])) < 0 || (pair[1] = above_stderr(pair[1])) < 0)
		snprintf(problem, sizeof problem, "cannot make a socket for it: %m");
	else
		started = run_any(options, pair[1], pid, problem, sizeof problem);

	close(pair[1]);
	bool said = atomic_exchange(&said_cannot_spawn, !started);
	if (started)
		return pair[0];
	if (!said)
		log_error("Cannot start a helper: %s", problem);
	close(pair[0]);
	return -1;
}

int helper_reap(pid_t pid)
{
	int status = 0;
	/* Even a killed process may be stuck in the kernel, so this never blocks. */
	for (int ms = 0; ms < 2 * EXIT_GRACE_MS && waitpid(pid, &status, WNOHANG) == 0; ms += 5) {
		if (ms == EXIT_GRACE_MS)
			kill(-pid, SIGKILL);
		usleep(5000);
	}
	return status;
}
