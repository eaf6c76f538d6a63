// What can be done to a branch, from the tree and from its own pages.
import { api } from '../lib/api.js'
import { fill, h } from '../lib/dom.js'
import { plural, relative } from '../lib/format.js'
import { mayCreateBranches, mayWorkOn } from '../lib/rights.js'
import { lifespans } from '../lib/vocabulary.js'
import { formDialog } from '../ui/dialogs.js'
import { choices, field, input, select } from '../ui/forms.js'
import { toast } from '../ui/toast.js'

export const slugHint = '3 to 48 lower-case letters, digits and hyphens.'

/**
 * @param {ProjectContext} context
 * @param {Branch} branch
 * @param {{changed: () => unknown, deleted: () => unknown}} after
 * @returns {(import('../ui/buttons.js').MenuItem | false)[]}
 */
export function branchActions(context, branch, { changed, deleted }) {
  if (context.project.status !== 'active') return []
  const active = branch.status === 'active'
  const child = !branch.protected && mayWorkOn(context, branch)
  return [
    active && mayCreateBranches(context) && { label: 'Branch from here', action: () => createBranch(context, branch.id, changed) },
    child && (active || branch.status === 'expired') && branch.expires_at !== null && { label: 'Extend', action: () => extendBranch(context, branch, changed) },
    child && active && { label: 'Rename', action: () => renameBranch(branch, changed) },
    child && active && { label: 'Reset', action: () => resetBranch(context, branch, changed) },
    child && ['active', 'expired', 'failed'].includes(branch.status) && { label: 'Delete', danger: true, action: () => deleteBranch(branch, deleted) },
  ]
}

/**
 * @param {ProjectContext} context
 * @param {string | null} sourceID
 * @param {() => unknown} done
 */
export async function createBranch(context, sourceID, done) {
  const { source, copy } = await copyFields(context, sourceID, 'schema')
  formDialog({
    title: 'New branch',
    description: `A ${context.project.branch_hosting === 'dedicated' ? 'PostgreSQL server' : 'database'} of its own, with its own passwords.`,
    fields: [
      field('Name', input('slug', { required: true, maxlength: 48, placeholder: 'add-coupons' }), slugHint),
      h('div', { class: 'columns' }, source, lifespanField(context, 'Lifespan', context.project.default_lifespan)),
      copy,
    ],
    submit: 'Create branch',
    action: (values, onProgress) => api.job('POST', `/v1/projects/${context.project.id}/branches`, values, onProgress),
    async done({ id, slug }) {
      await done()
      await announceCopy(`Created ${slug}.`, id)
    },
  })
}

/**
 * @param {ProjectContext} context
 * @param {Branch} branch
 * @param {() => unknown} done
 */
export function extendBranch(context, branch, done) {
  formDialog({
    title: `Extend ${branch.slug}`,
    description: 'The time counts from now. A branch that has longer left keeps its expiry.',
    fields: lifespanField(context, 'Keep it for', branch.lifespan === 'custom' ? context.project.default_lifespan : branch.lifespan),
    submit: 'Extend branch',
    action: (values) => api.post(`/v1/branches/${branch.id}/extend`, values),
    done({ slug, expires_at }) {
      toast(expires_at ? `${slug} expires ${relative(expires_at)}.` : `${slug} no longer expires.`)
      return done()
    },
  })
}

/**
 * @param {Branch} branch
 * @param {() => unknown} done
 */
function renameBranch(branch, done) {
  formDialog({
    title: `Rename ${branch.slug}`,
    description: 'Its connections close and its URLs change. Its data and passwords stay.',
    fields: field('Name', input('slug', { required: true, maxlength: 48, value: branch.slug }), slugHint),
    submit: 'Rename branch',
    action: (values, onProgress) => api.job('PATCH', `/v1/branches/${branch.id}`, values, onProgress),
    done() {
      toast(`Renamed ${branch.slug}.`)
      return done()
    },
  })
}

/**
 * @param {ProjectContext} context
 * @param {Branch} branch
 * @param {() => unknown} done
 */
async function resetBranch(context, branch, done) {
  const { source, copy } = await copyFields(context, branch.source_branch_id, branch.copy, branch.id)
  formDialog({
    title: `Reset ${branch.slug}`,
    description: `It becomes a fresh copy of the source, and what it holds ${branch.history ? 'stays only in its history' : 'is gone for good'}. Its URLs and passwords stay.`,
    fields: [source, copy],
    confirm: branch.slug,
    submit: 'Reset branch',
    danger: true,
    action: (values, onProgress) => api.job('POST', `/v1/branches/${branch.id}/reset`, { source_branch_id: values.source_branch_id, copy: values.copy }, onProgress),
    async done() {
      await done()
      await announceCopy(`Reset ${branch.slug}.`, branch.id)
    },
  })
}

/**
 * @param {Branch} branch
 * @param {() => unknown} done
 */
function deleteBranch(branch, done) {
  formDialog({
    title: `Delete ${branch.slug}`,
    description: 'Its connections close and its database is dropped, for good. Its backups stay, and so do branches that were made from it.',
    confirm: branch.slug,
    submit: 'Delete branch',
    danger: true,
    action: (_, onProgress) => api.job('DELETE', `/v1/branches/${branch.id}`, undefined, onProgress),
    done() {
      toast(`Deleted ${branch.slug}.`)
      return done()
    },
  })
}

/**
 * @param {string} message
 * @param {string} branchID
 */
async function announceCopy(message, branchID) {
  const { warnings = [] } = await api.get(`/v1/branches/${branchID}`)
  if (warnings.length === 0) toast(message)
  else toast(`${message} Its page lists ${plural(warnings.length, 'way')} in which the copy differs from its source.`, 'warn')
}

/**
 * The fields for the source, and for what to copy of it. Rows are offered only where the user may see the source's.
 * @param {ProjectContext} context
 * @param {string | null} sourceID
 * @param {string | null} kind
 * @param {string} [exceptID]
 */
async function copyFields(context, sourceID, kind, exceptID) {
  /** @type {Branch[]} */
  const branches = await api.list(`/v1/projects/${context.project.id}/branches`, { query: { status: 'active' }, signal: context.signal })
  const source = select('source_branch_id', branches.filter(({ id }) => id !== exceptID).map(({ id, slug }) => [id, slug]), sourceID)
  const copy = h('div')
  /** @type {[string, string, string][]} */
  const kinds = [
    ['schema', 'Schema only', 'Empty tables, with the history of migrations.'],
    ['data', 'Schema and data', 'Every row too. What it does not share with its source on disk counts toward the storage quota.'],
  ]

  function offer() {
    const chosen = copy.querySelector(':checked')?.getAttribute('value') ?? kind
    const withRows = branches.some((branch) => branch.id === source.value && mayWorkOn(context, branch))
    fill(copy, withRows ? choices('Copy', 'copy', kinds, chosen) : choices('Copy', 'copy', kinds.slice(0, 1), 'schema'))
  }
  source.addEventListener('change', offer)
  offer()
  return { source: field('Source', source), copy }
}

/**
 * @param {ProjectContext} context
 * @param {string} label
 * @param {string} chosen
 */
export function lifespanField({ can }, label, chosen) {
  return field(label, select('lifespan', lifespans.filter(([value]) => value !== 'forever' || can('owner')), chosen))
}
