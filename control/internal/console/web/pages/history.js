import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { bytes, dateTime, plural, sentence } from '../lib/format.js'
import { mayConfigure, mayWorkOn } from '../lib/rights.js'
import { paths } from '../lib/router.js'
import { button } from '../ui/buttons.js'
import { card, notice, stat, time } from '../ui/content.js'
import { paged } from '../ui/paged.js'
import { empty, live } from '../ui/states.js'
import { branchFrom, rewind, startHistory, stopHistory, waysBack } from './history-dialogs.js'
import { timeline } from './history-timeline.js'

const refreshMs = 5000

/** @param {BranchContext} context */
export function historyPage(context) {
  const { branch, project, signal } = context
  if (branch.hosting === 'shared') {
    return empty('clock', 'A shared branch has no history', 'Only a branch with a dedicated server can go back to any moment. This one can be restored from its backups.',
      h('a', { class: 'button', href: paths.project(project.id, 'backups') }, 'See the backups'))
  }
  const path = `/v1/branches/${branch.id}/history`
  /** @returns {Promise<BranchHistory>} */
  const load = () => api.get(path, { signal })
  /** @type {(history: BranchHistory, events: HistoryEvent[] | null, more: boolean) => Child} */
  const render = (history, events, more) => (history.days === 0 ? switchedOff(context) : overview(context, history, events, more))
  if (!mayWorkOn(context, branch)) return live(context, load, (history) => render(history, null, false), refreshMs)
  return paged(context, `${path}/events`, {}, (/** @type {HistoryEvent[]} */ events, { more, beside }) => render(beside, events, more), refreshMs, load)
}

/** @param {BranchContext} context */
function switchedOff(context) {
  const { branch, project } = context
  if (branch.protected || project.history_days === 0) {
    return empty('clock', 'History is off in this project', 'An owner can turn it on in the project’s settings. It begins then, so earlier moments stay out of reach.',
      h('a', { class: 'button', href: paths.project(project.id, 'settings') }, 'Open the settings'))
  }
  return empty('clock', 'This branch keeps no history', `It can keep ${plural(project.history_days, 'day')}, from the moment that history is turned on.`,
    branch.status === 'active' && mayConfigure(context) && button('Keep history', () => startHistory(context), { kind: 'primary' }))
}

/**
 * @param {BranchContext} context
 * @param {BranchHistory} history
 * @param {HistoryEvent[] | null} events Null for a role that may not see them.
 * @param {boolean} more Whether there are earlier events.
 */
function overview(context, history, events, more) {
  const { branch } = context
  const { mayBranch, mayRewind } = waysBack(context)
  const { earliest_at: earliest, archived_until: archived, verified_at: verified } = history
  return [
    history.problem && notice('warn', sentence(history.problem)),
    h('div', { class: 'stats' },
      stat('Reaches back to', earliest ? time(earliest) : 'Nothing yet', `Keeps ${plural(history.days, 'day')}`),
      stat('Archived until', archived ? time(archived) : 'Not yet', 'In the backup store'),
      stat('Verified', verified ? time(verified) : 'Not yet', 'By a trial restore'),
      stat('Size', bytes(history.bytes), 'In the backup store')),
    card({
      title: 'Timeline',
      description: 'Drops, truncations, and large deletes and updates.',
      actions: earliest && [
        mayBranch && button('Branch from a time', () => branchFrom(context, history), { icon: 'branch' }),
        mayRewind && button('Rewind to a time', () => rewind(context, history), { icon: 'clock' }),
      ],
    }, earliest ? [
      !events && h('p', { class: 'muted' }, 'Your role does not show events, since they name tables.'),
      events?.length === 0 && h('p', { class: 'muted' }, `No events since ${dateTime(earliest)}. An event shows within 10 seconds. Small changes are not listed, but you can go back to a time before them.`),
      timeline(context, history, events ?? [], more),
    ] : empty('clock', 'No moment can be reached yet', 'History begins once the branch’s first base backup is taken.')),
    !branch.protected && branch.status === 'active' && context.can('owner') && card({
      title: 'Stop keeping history',
      description: 'The branch stays as it is, and its history is discarded.',
      actions: button('Turn history off', () => stopHistory(context)),
    }),
  ]
}
