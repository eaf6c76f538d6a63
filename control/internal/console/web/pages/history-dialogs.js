import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { dateTime } from '../lib/format.js'
import { mayCreateBranches, mayWorkOn } from '../lib/rights.js'
import { navigate, paths } from '../lib/router.js'
import { notice } from '../ui/content.js'
import { formDialog } from '../ui/dialogs.js'
import { field, input } from '../ui/forms.js'
import { timeField } from '../ui/time-field.js'
import { finish } from './backup-dialogs.js'
import { lifespanField, slugHint } from './branch-actions.js'

const previewMs = 10_000

/** @param {BranchContext} context */
export function waysBack(context) {
  const active = context.branch.status === 'active'
  return { mayBranch: active && mayCreateBranches(context) && mayWorkOn(context, context.branch), mayRewind: active && context.can('owner') }
}

/**
 * @param {BranchContext} context
 * @param {BranchHistory} history
 * @param {Moment} [moment] Without it, the dialog asks for a time.
 */
export function branchFrom(context, history, moment) {
  const { branch, project } = context
  const when = choice(history, moment)
  formDialog({
    title: `Branch from the history of ${branch.slug}`,
    description: [`The new branch will hold ${branch.slug} as it was `, when.words, '. No other branch changes.'],
    fields: [
      when.field,
      field('Name', input('slug', { required: true, maxlength: 48, placeholder: 'recovered' }), slugHint),
      lifespanField(context, 'Lifespan', project.default_lifespan),
    ],
    submit: 'Create branch',
    action: ({ slug, lifespan }, onProgress) =>
      api.job('POST', `/v1/projects/${project.id}/branches`, { slug: slug.trim(), lifespan, source_branch_id: branch.id, copy: 'data', ...when.read() }, onProgress),
    done: (made) => finish(context, `Created ${made.slug}.`, made.job, () => navigate(paths.branch(made.id))),
  })
}

/**
 * @param {BranchContext} context
 * @param {BranchHistory} history
 * @param {Moment} [moment] Without it, the dialog asks for a time.
 */
export async function rewind(context, history, moment) {
  const { branch, signal } = context
  const path = `/v1/branches/${branch.id}/rewind`
  // A broken server may be the reason for the rewind, so it must not prevent it.
  const losses = await api.get(path, { signal: AbortSignal.any([signal, AbortSignal.timeout(previewMs)]) }).catch(() => null)
  signal.throwIfAborted()
  const when = choice(history, moment)
  formDialog({
    title: `Rewind ${branch.slug}`,
    description: ['It will be as it was ', when.words, '. Later writes are removed, its connections close, and its URLs stay. You can undo this from the timeline.'],
    fields: [
      when.field,
      losses ? [
        lost('These replication slots will be lost for good:', losses.replication_slots),
        lost('The rows of these unlogged tables will be lost for good:', losses.unlogged_tables),
      ] : notice('warn', 'Any replication slots and rows of unlogged tables will be lost for good. They cannot be listed now.'),
    ],
    confirm: branch.slug,
    submit: 'Rewind branch',
    danger: true,
    action: (_, onProgress) => api.job('POST', path, { confirm: branch.slug, ...when.read() }, onProgress),
    done: ({ job }) => finish(context, `Rewound ${branch.slug}.`, job),
  })
}

/** @param {BranchContext} context */
export async function startHistory(context) {
  const { job } = await api.job('PATCH', `/v1/branches/${context.branch.id}`, { history: true })
  await finish(context, `${context.branch.slug} now keeps history.`, job)
}

/** @param {BranchContext} context */
export function stopHistory(context) {
  const { id, slug } = context.branch
  formDialog({
    title: `Turn off the history of ${slug}`,
    description: 'Its earlier moments are discarded, for good.',
    confirm: slug,
    submit: 'Discard history',
    danger: true,
    action: (_, onProgress) => api.job('PATCH', `/v1/branches/${id}`, { history: false }, onProgress),
    done: ({ job }) => finish(context, `${slug} no longer keeps history.`, job),
  })
}

/**
 * The moment that was picked on the timeline, or a field to type one in.
 * @param {BranchHistory} history
 * @param {Moment} [moment]
 */
function choice(history, moment) {
  if (moment) return { words: moment.words, field: null, read: () => moment.request }
  const typed = timeField('at', `History begins at ${dateTime(history.earliest_at ?? '')}.`)
  return { words: 'at this time', field: typed.element, read: () => ({ at: typed.read() }) }
}

/**
 * @param {string} lead
 * @param {string[]} names
 */
function lost(lead, names) {
  return names.length > 0 && notice('warn', [lead, h('ul', null, names.map((name) => h('li', { class: 'mono' }, name)))])
}
