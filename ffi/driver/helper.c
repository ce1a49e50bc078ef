/* The two ways to a helper: systemd's socket, or a child process. */
#include "ifd.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#ifndef SOCKET_PATH
#define SOCKET_PATH "/run/osmo-remsim/ifd.sock"
#endif
#define OPTIONS_VARIABLE "OSMO_REMSIM_IFD_OPTIONS"
#define MAX_OPTIONS 1024
#define MAX_VARIABLES 1024
#define EXIT_GRACE_MS 2000

/* Beside this file, beside a symbolic link that it was loaded through, and in the prefix. */
static char directories[3][PATH_MAX] = { "", "", PREFIX "/bin" };

/* At load time, while a relative path still means what it meant to dlopen(). */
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

int connect_helper(void)
{
	struct sockaddr_un address = { AF_UNIX, SOCKET_PATH };
	/* Not blocking at first: a listener that accepts nothing would hold connect() for ever. */
	int fd = above_stderr(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
	if (fd < 0)
		return -1;
	if (connect(fd, (struct sockaddr *)&address, sizeof address) == 0 && !fcntl(fd, F_SETFL, 0))
		return fd;
	if (errno != ENOENT)
		log_error("Cannot connect to " SOCKET_PATH ": %m");
	close(fd);
	return -1;
}

/* Started without a stderr, pcscd has its signal pipe there, and a log line would end it. */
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
	/* A session of its own: Ctrl-C is for pcscd, which then closes its readers. */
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

int spawn_helper(pid_t *pid)
{
	const char *options = getenv(OPTIONS_VARIABLE) ?: "";
	if (strlen(options) > MAX_OPTIONS) {
		log_error(OPTIONS_VARIABLE " is longer than %d characters", MAX_OPTIONS);
		return -1;
	}
	int pair[2];
	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair)) {
		log_error("Cannot make a socket for the helper: %m");
		return -1;
	}
	int ours = above_stderr(pair[0]), theirs = above_stderr(pair[1]), error = ENOENT;
	for (int i = 0; i < 3 && error && ours >= 0; i++) {
		char path[PATH_MAX + sizeof "/osmo-remsim"];
		strcat(strcpy(path, directories[i]), "/osmo-remsim");
		if (*directories[i] && (error = run(path, options, theirs, pid)) && error != ENOENT)
			log_error("Cannot run %s: %s", path, strerror(error));
	}
	close(theirs);
	if (!error)
		return ours;
	log_error("Cannot start a helper: enable osmo-remsim-ifd.socket, or put osmo-remsim in %s or %s",
		  directories[0], directories[2]);
	close(ours);
	return -1;
}

int reap_helper(pid_t pid)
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
