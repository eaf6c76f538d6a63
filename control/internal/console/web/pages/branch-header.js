import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { bytes, sentence } from '../lib/format.js'
import { mayWorkOn } from '../lib/rights.js'
import { navigate, paths } from '../lib/router.js'
import { button, menu } from '../ui/buttons.js'
import { badge, notice, pageHeader, status, time } from '../ui/content.js'
import { branchActions, extendBranch, mayCreateBranches } from './branch-actions.js'
import { branchQuotaNotice } from './quota.js'

/**
 * What stands above each of a branch's pages.
 * @param {BranchContext} context
 * @param {import('../resolve.js').Link[]} tabs
 */
export function branchHeader(context, tabs) {
  const { branch, project, refresh, signal } = context
  const deleted = () => signal.aborted || navigate(paths.project(project.id))
  watchStatus(context)
  return [
    pageHeader([branch.slug, branch.protected && badge('protected'), status(branch.status)],
      [
        h('span', { class: 'mono' }, branch.database_name),
        Boolean(branch.storage_bytes) && ` · ${bytes(branch.storage_bytes ?? 0)}`,
        branch.status === 'active' && branch.expires_at && [' · expires ', time(branch.expires_at)],
      ],
      menu('Actions', branchActions(context, branch, { changed: refresh, deleted }), 'Actions')),
    branch.failure && notice('bad', sentence(branch.failure)),
    branchQuotaNotice(project, branch),
    branch.status === 'expired' && notice('warn', 'This branch has expired. It refuses logins, and will soon be deleted unless it is extended.',
      mayCreateBranches(context) && mayWorkOn(context, branch) && button('Extend', () => extendBranch(context, branch, refresh), { small: true })),
    branch.warnings?.length ? notice('warn', h('details', null, h('summary', null, 'The copy left something out.'), h('ul', null, branch.warnings.map((warning) => h('li', null, warning))))) : null,
    h('nav', { class: 'tabs', 'aria-label': 'Branch' }, tabs.map((tab) => h('a', { href: tab.href, 'aria-current': tab.current ? 'page' : null }, tab.title))),
  ]
}

/**
 * Loads the page again when the branch's status or name changes under it.
 * @param {BranchContext} context
 */
function watchStatus({ branch, signal, refresh }) {
  const timer = setInterval(async () => {
    if (document.hidden || document.querySelector('dialog[open]')) return
    // The page's own requests report an outage.
    const current = await api.get(`/v1/branches/${branch.id}`, { signal }).catch(() => branch)
    if (current.status !== branch.status || current.slug !== branch.slug) refresh()
  }, ['creating', 'deleting'].includes(branch.status) ? 2000 : 15_000)
  signal.addEventListener('abort', () => clearInterval(timer))
}
