import { h } from '../lib/dom.js'
import { pageHeader, status } from '../ui/content.js'

/**
 * @param {BranchContext} context
 * @param {import('../resolve.js').Link[]} tabs
 */
export function branchHeader({ branch }, tabs) {
  return [
    pageHeader([branch.slug, status(branch.status)]),
    h('nav', { class: 'tabs', 'aria-label': 'Branch' }, tabs.map((tab) => h('a', { href: tab.href, 'aria-current': tab.current ? 'page' : null }, tab.title))),
  ]
}
