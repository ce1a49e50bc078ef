/* The two ways to get a helper (`osmo-remsim client-ifd`): systemd's socket, or a child process. */
#pragma once
#include <stdbool.h>
#include <sys/types.h>

/* Returns a connection to the helpers' socket unit, or -1. */
int helper_connect(void);
/*
 * Whether a child may stand in for the service. It may not if the service could have options that a
 * child lacks, or if a child of this process could not run. Logs what to do then.
 */
bool helper_can_spawn(void);
/* Starts a helper as a child. Returns its socket, or -1. */
int helper_spawn(pid_t *pid);
/* Gives a child whose socket is closed a moment to end, then kills it. Returns its wait status. */
int helper_reap(pid_t pid);
