#include "presence.h"

#include "clock.h"

#include <sys/param.h>

/*
 * One turn of pcscd's event loop has a wait and up to three questions for presence. Only one of the
 * answers can raise an event; the others are checks before a power action. We cannot tell them
 * apart, so an absence lasts for a whole turn.
 */
#define LOOKS_PER_TURN 4

bool presence_look(struct presence *p, const struct relay *r)
{
	bool is_event_loop = !p->has_watcher || pthread_equal(p->watcher, pthread_self());
	if (p->shown && p->shown != r->card) {
		p->shown = 0;
		p->absent_looks = LOOKS_PER_TURN;
	}
	if (!p->absent_looks)
		p->shown = r->card;
	else if (is_event_loop)
		p->absent_looks--;
	if (is_event_loop)
		p->watched = p->shown;
	return p->shown;
}

void presence_wait(struct presence *p, struct relay *r, int timeout_ms)
{
	int64_t deadline = now_ms() + MAX(timeout_ms, 0);
	p->has_watcher = true;
	p->watcher = pthread_self();
	while (p->watched == r->card && !p->absent_looks && !p->woken && !r->closing)
		if (!wait_until(&r->changed, &r->lock, deadline))
			break;
	p->woken = false;
	presence_look(p, r);
}

void presence_wake(struct presence *p, struct relay *r)
{
	p->woken = true;
	pthread_cond_broadcast(&r->changed);
}
