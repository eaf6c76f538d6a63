paths:
  /v1/users:
    post:
      operationId: createUser
      tags: [Users and tokens]
      summary: Add a user
      description: Admins only.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/NewUser"}
      responses:
        "201":
          description: The user and their first token.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/CreatedUser"}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: listUsers
      tags: [Users and tokens]
      summary: List the users, oldest first
      description: Admins only.
      parameters:
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: One page of users.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/UserPage"}
        default: {$ref: "#/components/responses/Error"}
  /v1/users/{id}:
    delete:
      operationId: deleteUser
      tags: [Users and tokens]
      summary: Delete a user, with their seats, their passwords, their tokens and those that they made
      description: Admins only. A project's last owner and the last admin are refused with LAST_OWNER.
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/overlap"
      responses:
        "200":
          description: The user.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/DeletedUser"}
        default: {$ref: "#/components/responses/Error"}
components:
  schemas:
    Email: {type: string, maxLength: 254, description: Unique in any letter case., examples: [dev@example.com]}
    DepartureNote: {type: string, description: What keeps working after the user has gone.}
    NewUser:
      type: object
      additionalProperties: false
      required: [email]
      properties:
        email: {$ref: "#/components/schemas/Email"}
        name: {type: string, maxLength: 200}
        admin: {type: boolean, default: false}
    User:
      type: object
      additionalProperties: false
      required: [id, email, name, admin, status, created_at]
      properties:
        id: {type: string, pattern: ^usr_}
        email: {$ref: "#/components/schemas/Email"}
        name: {type: string}
        admin: {type: boolean}
        status: {type: string, enum: [active, deleted]}
        created_at: {$ref: "#/components/schemas/Time"}
    CreatedUser:
      type: object
      additionalProperties: false
      required: [id, email, name, admin, status, created_at, token_id, token_expires_at]
      properties:
        id: {type: string, pattern: ^usr_}
        email: {$ref: "#/components/schemas/Email"}
        name: {type: string}
        admin: {type: boolean}
        status: {type: string, enum: [active, deleted]}
        created_at: {$ref: "#/components/schemas/Time"}
        token: {$ref: "#/components/schemas/ShownToken"}
        token_id: {type: string, pattern: ^tok_}
        token_expires_at: {$ref: "#/components/schemas/Time"}
    DeletedUser:
      type: object
      additionalProperties: false
      required: [id, email, name, admin, status, created_at, ended, note]
      properties:
        id: {type: string, pattern: ^usr_}
        email: {$ref: "#/components/schemas/Email"}
        name: {type: string}
        admin: {type: boolean}
        status: {type: string, enum: [active, deleted]}
        created_at: {$ref: "#/components/schemas/Time"}
        ended: {$ref: "#/components/schemas/Access"}
        note: {$ref: "#/components/schemas/DepartureNote"}
    UserPage:
      type: object
      additionalProperties: false
      required: [data, pagination]
      properties:
        data: {type: array, items: {$ref: "#/components/schemas/User"}}
        pagination: {$ref: "#/components/schemas/Pagination"}
