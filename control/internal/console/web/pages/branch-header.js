import { api } from '../lib/api.js'
import { fill, h } from '../lib/dom.js'
import { bytes, sentence } from '../lib/format.js'
import { mayWorkOn } from '../lib/rights.js'
import { navigate, paths } from '../lib/router.js'
import { holdings, labelOf } from '../lib/vocabulary.js'
import { button, menu } from '../ui/buttons.js'
import { badge, notice, pageHeader, time } from '../ui/content.js'
import { branchActions, extendBranch } from './branch-actions.js'
import { branchQuotaNotice } from './quota.js'
import { branchStatus } from './server-state.js'

/**
 * What stands above each of a branch's pages.
 * @param {BranchContext} context
 * @param {import('../resolve.js').Link[]} tabs
 */
export function branchHeader(context, tabs) {
  const { branch, project, refresh, signal } = context
  const deleted = () => signal.aborted || navigate(paths.project(project.id))
  const state = h('span', { class: 'row' }, branchStatus(branch))
  watchStatus(context, state)
  return [
    pageHeader([branch.slug, branch.protected && badge('protected'), state],
      [
        h('span', { class: 'mono' }, branch.database_name),
        ` · ${labelOf(holdings, branch.holds).toLowerCase()}`,
        Boolean(branch.storage_bytes) && ` · ${bytes(branch.storage_bytes ?? 0)}`,
        branch.status === 'active' && branch.expires_at && [' · expires ', time(branch.expires_at)],
      ],
      menu('Actions', branchActions(context, branch, { changed: refresh, deleted }), 'Actions')),
    branch.failure && notice('bad', sentence(branch.failure)),
    branchQuotaNotice(project, branch),
    branch.status === 'expired' && notice('warn', 'This branch has expired. It refuses logins, and will soon be deleted unless it is extended.',
      project.status === 'active' && mayWorkOn(context, branch) && button('Extend', () => extendBranch(context, branch, refresh), { small: true })),
    branch.warnings?.length ? notice('warn', h('details', null, h('summary', null, 'The copy differs from its source.'), h('ul', null, branch.warnings.map((warning) => h('li', null, warning))))) : null,
    h('nav', { class: 'tabs', 'aria-label': 'Branch' }, tabs.map((tab) => h('a', { href: tab.href, 'aria-current': tab.current ? 'page' : null }, tab.title))),
  ]
}

/**
 * Loads the page again when the branch's status, name or kind of rows changes under it.
 * The state of its server changes in place, since loading a page such as Tables again would wake the server.
 * @param {BranchContext} context
 * @param {HTMLElement} state
 */
function watchStatus({ branch, signal, refresh }, state) {
  const timer = setInterval(async () => {
    if (document.hidden || document.querySelector('dialog[open]')) return
    // The page's own requests report an outage.
    const current = await api.get(`/v1/branches/${branch.id}`, { signal }).catch(() => null)
    if (!current) return
    if (current.status !== branch.status || current.slug !== branch.slug || current.holds !== branch.holds) refresh()
    else fill(state, branchStatus(current))
  }, ['creating', 'deleting'].includes(branch.status) ? 2000 : 5000)
  signal.addEventListener('abort', () => clearInterval(timer))
}
