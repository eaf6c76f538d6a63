import { api } from '../lib/api.js'
import { dateTime, sentence } from '../lib/format.js'
import { mayWorkOn } from '../lib/rights.js'
import { navigate, paths } from '../lib/router.js'
import { formDialog } from '../ui/dialogs.js'
import { field, fieldError, input, select } from '../ui/forms.js'
import { toast } from '../ui/toast.js'

/** @param {ProjectContext} context */
export async function branchesToBackUp(context) {
  return (await branchesIn(context, 'active', 'expired')).filter((branch) => mayWorkOn(context, branch))
}

/** @param {ProjectContext} context */
export async function takeBackup(context) {
  const branches = await branchesToBackUp(context)
  formDialog({
    title: 'Back up a branch',
    description: 'The branch stays in use meanwhile.',
    fields: [
      field('Branch', select('branch', branches.map(({ id, slug }) => [id, slug]))),
      field('Keep it', select('expires_in', [['', 'Until it is deleted'], ['7d', '7 days'], ['30d', '30 days'], ['1y', '1 year']])),
    ],
    submit: 'Back up',
    action: ({ branch, expires_in: life }, onProgress) => api.job('POST', `/v1/branches/${branch}/backups`, { expires_in: life || undefined }, onProgress),
    done: (backup) => finish(context, `Backed up ${backup.branch_slug}.`, backup.job),
  })
}

/**
 * @param {ProjectContext} context
 * @param {Backup} backup
 */
export function restoreAsBranch(context, backup) {
  formDialog({
    title: 'Restore as a new branch',
    description: `It will hold ${describe(backup)}. No other branch changes.`,
    fields: field('Name', input('slug', { required: true, placeholder: 'restored' }), 'Lower-case letters, digits and hyphens.'),
    submit: 'Restore',
    action: ({ slug }, onProgress) => api.job('POST', `/v1/backups/${backup.id}/restore`, { slug: slug.trim() }, onProgress),
    done: (branch) => finish(context, `Restored as ${branch.slug}.`, branch.job, () => navigate(paths.branch(branch.id))),
  })
}

/**
 * @param {ProjectContext} context
 * @param {Backup} backup
 */
export async function restoreInPlace(context, backup) {
  const branches = await branchesIn(context, 'active')
  const target = select('branch_id', [['', 'Choose a branch'], ...branches.map(({ id, slug }) => /** @type {[string, string]} */ ([id, slug]))], backup.branch_id)
  // If the backup's own branch is gone, none is chosen: the first in the list is main.
  target.setAttribute('required', '')
  formDialog({
    title: 'Restore in place',
    description: `The branch will hold ${describe(backup)}. Its connections close, its URLs stay, and its present content becomes a backup.`,
    fields: [
      field('Branch to overwrite', target),
      field('Type that branch’s name to confirm', input('confirm', { required: true })),
    ],
    submit: 'Overwrite branch',
    danger: true,
    action({ branch_id, confirm }, onProgress) {
      const slug = branches.find(({ id }) => id === branch_id)?.slug
      if (confirm.trim() !== slug) throw fieldError('confirm', `That is not “${slug}”.`)
      return api.job('POST', `/v1/backups/${backup.id}/restore`, { branch_id, confirm: slug }, onProgress)
    },
    done: (branch) => finish(context, `Restored ${branch.slug}.`, branch.job),
  })
}

/**
 * @param {ProjectContext} context
 * @param {Backup} backup
 */
export function deleteBackup(context, backup) {
  formDialog({
    title: 'Delete this backup?',
    description: `It holds ${describe(backup)}, and cannot be brought back.`,
    confirm: backup.branch_slug,
    submit: 'Delete backup',
    danger: true,
    action: (_, onProgress) => api.job('DELETE', `/v1/backups/${backup.id}`, undefined, onProgress),
    done: () => finish(context, 'Deleted the backup.'),
  })
}

/** @param {Backup} backup */
function describe(backup) {
  return `${backup.branch_slug} as of ${dateTime(backup.created_at)}`
}

/**
 * @param {ProjectContext} context
 * @param {string[]} statuses
 * @returns {Promise<Branch[]>}
 */
async function branchesIn({ project, signal }, ...statuses) {
  return (await api.list(`/v1/projects/${project.id}/branches`, { signal })).filter(({ status }) => statuses.includes(status))
}

/**
 * Says how the work went. It goes on to the next page only if the user has not left meanwhile.
 * @param {ProjectContext} context
 * @param {string} message
 * @param {Job} [job]
 */
export function finish(context, message, job, next = context.refresh) {
  const warnings = job?.warnings ?? []
  toast([message, ...warnings.map(sentence)].join(' '), warnings.length > 0 ? 'warn' : 'good')
  return context.signal.aborted ? undefined : next()
}
