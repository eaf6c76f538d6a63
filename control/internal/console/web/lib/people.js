import { api } from './api.js'

/**
 * Reads a project's team, to put a name to whoever made something.
 * @param {ProjectContext} context
 * @returns {Promise<(actorID: string) => string>}
 */
export async function actorNames({ project, me, can, signal }) {
  /** @type {Member[]} */
  const team = can('viewer') ? await api.list(`/v1/projects/${project.id}/team`, { signal }) : []
  const names = new Map(team.map((member) => [member.user_id, member.name || member.email]))
  names.set(me.id, me.name || me.email || me.id)
  return (id) => names.get(id) ?? (id.startsWith('tok_') ? 'A service token' : id.startsWith('usr_') ? 'Someone outside the team' : id)
}
