import { badge, notice, time } from '../ui/content.js'

const effects = {
  warning: 'The project has used most of its storage quota. Nothing is restricted yet.',
  exceeded: 'The project is over its storage quota. Child branches are read-only and new ones are refused; main is not restricted.',
  blocked: 'The project is over twice its storage quota. Child branches are closed and new ones are refused; main is not restricted.',
}

/** @param {Project} project */
export function quotaBadge({ quota_state: state }) {
  return state !== 'ok' && badge(`quota ${state}`, state === 'warning' ? 'warn' : 'bad')
}

/** @param {Project} project */
export function quotaNotice({ quota_state: state }) {
  return state !== 'ok' && notice(state === 'warning' ? 'warn' : 'bad', `${effects[state]} Delete branches or scratch databases, or have an owner raise the quota in the settings.`)
}

/**
 * What the quota means for one branch.
 * @param {Project} project
 * @param {Branch} branch
 */
export function branchQuotaNotice(project, { protected: isMain, quota_exempt_until: until }) {
  if (isMain || project.quota_state === 'ok' || project.quota_state === 'warning') return false
  if (until && Date.parse(until) > Date.now()) return notice('warn', ['The project is over its storage quota. The exemption of this restored branch ends ', time(until), '.'])
  return quotaNotice(project)
}
