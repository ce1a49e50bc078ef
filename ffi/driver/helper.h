/* The two ways to get a helper (`osmo-remsim client-ifd`): systemd's socket, or a child process. */
#pragma once
#include <stdbool.h>
#include <sys/types.h>

/* Returns a connection to the helpers' socket unit, or -1. */
int helper_connect(void);
/* Whether a child of this process could run at all. If not, it may advise enabling the socket. */
bool helper_can_spawn(bool advise_socket);
/* Starts a helper as a child. Returns its socket, or -1. */
int helper_spawn(pid_t *pid);
/* Gives a child whose socket is closed a moment to end, then kills it. Returns its wait status. */
int helper_reap(pid_t pid);
